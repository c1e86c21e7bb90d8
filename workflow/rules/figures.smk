rule figures:
    """Draw the figures."""
    input:
        inputs_of("figures"),
    output:
        report(
            directory(folder_of("figures")),
            patterns=["figures/{figure}.png"],
            category="{sample}",
            labels={"result": "{figure}"},
        ),
    log:
        log_of("figures"),
    localrule: True
    conda:
        "../../environment.yml"
    threads: 1
    resources:
        mem_mb=doubling(1000),
        runtime=doubling(10),
    shell:
        RUN_JOB
