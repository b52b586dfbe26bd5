"""The command that times road networks."""


def test_a_trial_checks_the_published_objective(command, data):
    output = command("traffic.py", "--data", data, "--only", "SiouxFalls", "--repeats", "1").stdout
    [row] = [line.split(" | ") for line in output.splitlines() if line.startswith("| SiouxFalls")]
    assert row[5] == "solved" and float(row[10]) < 1e-8 and float(row[11]) < 1e-10
