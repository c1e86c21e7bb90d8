rule publish:
    """Copy a sample's finished results into its folder."""
    input:
        inputs_of("publish"),
    output:
        directory(folder_of("publish")),
    log:
        log_of("publish"),
    localrule: True
    conda:
        "../../environment.yml"
    threads: 1
    resources:
        mem_mb=doubling(500),
        runtime=doubling(10),
    shell:
        RUN_JOB
