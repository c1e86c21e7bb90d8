rule report:
    """Write the report, the summary and the tables for other tools."""
    input:
        inputs_of("report"),
    output:
        report(
            directory(folder_of("report")),
            patterns=["{page}.html"],
            category="{sample}",
            labels={"result": "{page}"},
        ),
    log:
        log_of("report"),
    localrule: True
    conda:
        "../../environment.yml"
    threads: 1
    resources:
        mem_mb=doubling(1000),
        runtime=doubling(10),
    shell:
        RUN_JOB
