rule calibrate:
    """Find the distribution of noisy given true distance."""
    input:
        inputs_of("calibrate"),
    output:
        directory(folder_of("calibrate")),
    log:
        log_of("calibrate"),
    conda:
        "../../environment.yml"
    threads: 1
    resources:
        mem_mb=doubling(2000),
        runtime=doubling(60),
    shell:
        RUN_JOB
