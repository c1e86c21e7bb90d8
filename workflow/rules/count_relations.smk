rule count_relations:
    """Histogram one group with its sizes and other observables."""
    input:
        inputs_of("count_relations"),
    output:
        directory(folder_of("count_relations")),
    log:
        log_of("count_relations"),
    conda:
        "../../environment.yml"
    threads: 1
    resources:
        mem_mb=doubling(1500),
        runtime=doubling(30),
    shell:
        RUN_JOB
