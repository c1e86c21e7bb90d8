# A job's folder is named by all that it depends on, and appears only when it is complete.
rerun-triggers: [mtime]
ignore-incomplete: true
# zunfold holds a lock of its own, which a killed run cannot leave behind.
nolock: true
scheduler: greedy
