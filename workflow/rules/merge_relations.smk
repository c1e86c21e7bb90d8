rule merge_relations:
    """Add up the histograms for the correlations."""
    input:
        inputs_of("merge_relations"),
    output:
        directory(folder_of("merge_relations")),
    log:
        log_of("merge_relations"),
    conda:
        "../../environment.yml"
    threads: 1
    resources:
        mem_mb=doubling(1500),
        runtime=doubling(30),
    shell:
        RUN_JOB
