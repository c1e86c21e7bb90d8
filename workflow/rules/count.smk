rule count:
    """Histogram one group."""
    input:
        inputs_of("count"),
    output:
        directory(folder_of("count")),
    log:
        log_of("count"),
    conda:
        "../../environment.yml"
    threads: 1
    resources:
        mem_mb=doubling(1500),
        runtime=doubling(30),
    shell:
        RUN_JOB
