rule merge:
    """Add up the histograms of the groups, and gather their spectra."""
    input:
        inputs_of("merge"),
    output:
        directory(folder_of("merge")),
    log:
        log_of("merge"),
    conda:
        "../../environment.yml"
    threads: 1
    resources:
        mem_mb=doubling(1500),
        runtime=doubling(30),
    shell:
        RUN_JOB
