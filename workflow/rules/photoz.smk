rule photoz:
    """Estimate the redshifts of one group from its colours, and count it."""
    input:
        inputs_of("photoz"),
    output:
        directory(folder_of("photoz")),
    log:
        log_of("photoz"),
    conda:
        "../../environment.yml"
    threads: 1
    resources:
        mem_mb=doubling(1500),
        runtime=doubling(240),
    shell:
        RUN_JOB
