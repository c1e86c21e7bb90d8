rule lf_fit:
    """Fit a formula to the luminosity function."""
    input:
        inputs_of("lf_fit"),
    output:
        directory(folder_of("lf_fit")),
    log:
        log_of("lf_fit"),
    conda:
        "../../environment.yml"
    threads: 1
    resources:
        mem_mb=doubling(2000),
        runtime=doubling(60),
    shell:
        RUN_JOB
