rule relations:
    """Fit the size relation and the other correlations."""
    input:
        inputs_of("relations"),
    output:
        directory(folder_of("relations")),
    log:
        log_of("relations"),
    conda:
        "../../environment.yml"
    threads: 1
    resources:
        mem_mb=doubling(2000),
        runtime=doubling(60),
    shell:
        RUN_JOB
