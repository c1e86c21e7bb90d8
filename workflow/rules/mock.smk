rule mock:
    """Simulate a survey."""
    input:
        inputs_of("mock"),
    output:
        directory(folder_of("mock")),
    log:
        log_of("mock"),
    conda:
        "../../environment.yml"
    threads: 1
    resources:
        mem_mb=doubling(2000),
        runtime=doubling(30),
    shell:
        RUN_JOB
