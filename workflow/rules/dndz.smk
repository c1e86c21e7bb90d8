rule dndz:
    """Estimate the true distribution of redshifts or distances."""
    input:
        inputs_of("dndz"),
    output:
        directory(folder_of("dndz")),
    log:
        log_of("dndz"),
    conda:
        "../../environment.yml"
    threads: 1
    resources:
        mem_mb=doubling(2000),
        runtime=doubling(60),
    shell:
        RUN_JOB
