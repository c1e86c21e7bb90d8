rule fetch:
    """Download a file that is not under ZUNFOLD_DATA. Local, as compute nodes are often offline."""
    input:
        inputs_of("fetch"),
    output:
        directory(folder_of("fetch")),
    log:
        log_of("fetch"),
    localrule: True
    conda:
        "../../environment.yml"
    threads: 1
    resources:
        mem_mb=doubling(500),
        runtime=doubling(120),
    shell:
        RUN_JOB
