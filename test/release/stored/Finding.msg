# Something wrong with the data. docs/findings.md lists the codes, which are stable.
string code
string message  # the cause, and what to do about it
