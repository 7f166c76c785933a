"""The wording of summaries, from keys alone."""

from autores._report import charts, terminal

RESULT = {
    "study": "roof",
    "parameters": {},
    "estimate": 1e-7,
    "interval": [0.99e-7, 1.01e-7],
    "confidence": 0.95,
    "method": "cross-entropy",
    "settings": {},
    "samples": 100,
    "steps": 100,
    "cpu_seconds": 1.0,
    "plain_seconds": None,
    "seed": 1,
    "status": "ok",
}


def rows(**keys):
    return dict(terminal.result_rows(RESULT | keys))


def test_what_the_user_typed_is_not_rounded_and_what_was_computed_is():
    shown = rows(
        parameters={"p": 0.99995, "capital": 1234567.5},
        settings={"levels": [index / 3 for index in range(1, 9)]},
        confidence=0.999,
    )
    assert shown["Study"] == "roof (p=0.99995, capital=1234567.5)"
    assert shown["Settings"] == "levels=[0.3333, 0.6667, 1, …, 2.667] (8)"
    assert shown["99.9% interval"] == "9.90e-8 to 1.010e-7"


def test_a_plot_names_its_confidence_in_full():
    point = {"at": 1, "estimate": 0.5, "low": 0.4, "high": 0.6, "status": "ok"}
    figure = charts.sweep(RESULT | {"parameter": "k", "confidence": 0.999, "points": [point]})
    assert figure.axes[0].get_ylabel() == "Estimate, with its 99.9% interval"


def test_the_inputs_that_matter_most_come_first_and_the_rest_are_counted():
    shares = {f"x{index}": index / 36 for index in range(1, 9)}
    point = {"share": 1.0, "inputs": {name: 1 / share for name, share in shares.items()}}
    shown = rows(importance=shares, design_points=[point])
    assert shown["Importance"] == "x8 22%, x7 19%, x6 17%, x5 14%, x4 11%, x3 8.3% and 2 more"
    assert shown["Design point"] == "x8=4.5, x7=5.143, x6=6, x5=7.2, x4=9, x3=12 and 2 more"


def test_one_design_point_of_several_says_so():
    points = [{"share": 0.6, "inputs": {"x": [3.0, 1.0]}}, {"share": 0.4, "inputs": {"x": [-3, 1]}}]
    assert rows(design_points=points)["Design point"] == (
        "x=[3, 1] (its region has 60% of the probability; --json has 2 points)"
    )
    assert not {"Importance", "Design point"} & rows().keys()


def test_the_calls_of_a_tuning_are_shown_only_where_they_are_slow():
    assert rows(calls=50_000, total_wall_seconds=60.0)["Calls"].startswith("50,000 in")
    assert "Calls" not in rows(calls=20_000_000, total_wall_seconds=6.0)
