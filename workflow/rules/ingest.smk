rule ingest:
    """Read one group of files: map the columns, apply the cuts and count the rows."""
    input:
        inputs_of("ingest"),
    output:
        directory(folder_of("ingest")),
    log:
        log_of("ingest"),
    conda:
        "../../environment.yml"
    threads: 1
    resources:
        mem_mb=doubling(1500),
        runtime=doubling(60),
    shell:
        RUN_JOB
