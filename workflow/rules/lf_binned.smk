rule lf_binned:
    """Estimate the luminosity function in bins."""
    input:
        inputs_of("lf_binned"),
    output:
        directory(folder_of("lf_binned")),
    log:
        log_of("lf_binned"),
    conda:
        "../../environment.yml"
    threads: 1
    resources:
        mem_mb=doubling(2000),
        runtime=doubling(60),
    shell:
        RUN_JOB
