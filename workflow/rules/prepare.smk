rule prepare:
    """Make a table from public files, with a script in scripts/prepare."""
    input:
        inputs_of("prepare"),
    output:
        directory(folder_of("prepare")),
    log:
        log_of("prepare"),
    localrule: True
    conda:
        "../../environment.yml"
    threads: 1
    resources:
        mem_mb=doubling(1000),
        runtime=doubling(10),
    shell:
        RUN_JOB
