"""What a process says to input that it cannot take: the place, the cause and the way to write it."""

import pytest

import dynsched as ds


def problem(rate="-x", goal="x", **keys):
    process = {"duration": 2, "states": {"x": {"initial": 1, "rate": rate}}, "controls": {"u": {"min": 0, "max": 1}}}
    return ds.ControlProblem(maximize=goal, process=process | keys)


def refusal(**keys):
    with pytest.raises(ds.InputError) as error:
        problem(**keys)
    return str(error.value)


def indexed(key, rate=0):
    return {key: {"initial": 1, "rate": rate}}


@pytest.mark.parametrize(
    ("rate", "remedy"),
    [
        ("np.exp(x)", 'Write "exp" alone'),
        ("math.exp(x)", 'Write "exp" alone'),
        ("ca.fmax(x, 0)", 'Write "max" alone'),
        ("if_else(x > 1, 1, 0)", "if(V < 5, F, 0)"),
        ("x < 1 ? 1 : 0", "if(V < 5, F, 0)"),
        ("if(x < 1 && u > 0, 1, 0)", 'Write "and"'),
        ("interp(t, x, u)", "Declare a table"),
        ("np.interp(t, [0, 1], [1, 2])", "Declare a table"),
        ("vle(x, u)", "A table takes one argument"),
        ("x(0)", "initial(x)"),
        ("x(1.3)", "end a phase there"),
        ("u(t - 60)", "Delays are not supported"),
        ("x > 1", "if(x > 1, 1, 0)"),
        ("if(x, 1, 0)", '"x > 0"'),
        ("if(x == 1, 1, 0)", "Test it with < or >"),
        ("peak(x)", "only when the batch is over"),
        ("sum(x)", "integral("),
        ("sum(x[i] for i in 1..3)", "Put the range in the index"),
        ("feed.duration", "For a phase's length"),
    ],
)
def test_what_people_type_gets_the_way_to_write_it(rate, remedy):
    message = refusal(rate=rate)
    assert message.startswith("process.states.x.rate: ")
    assert remedy in message


@pytest.mark.parametrize(("key", "meant"), [("minimum", "min"), ("lb", "min"), ("upper", "max"), ("maxi", "max")])
def test_a_misspelt_bound_gets_the_one_that_was_meant(key, meant):
    assert f'Did you mean "{meant}"?' in refusal(controls={"u": {key: 0}})


def test_no_key_of_the_opposite_meaning_is_suggested():
    assert "Did you mean" not in refusal(controls={"u": {"min_rate": 1}})


@pytest.mark.parametrize(
    ("keys", "place", "cause"),
    [
        ({"states": indexed("x[1..100000]")}, "states.x[1..100000]", "over 1000 entries"),
        ({"states": {f"x{n}[1..1000]": {"initial": 1, "rate": 0} for n in range(50)}}, "states.x5", "over 5000 names"),
        ({"events": [{"at": 1, "set": {"x": 0}}] * 401}, "events", "400 or fewer"),
        ({"phases": [{"name": f"p{n}"} for n in range(31)]}, "phases", "30 or fewer"),
        ({"tables": {"f": {"x": range(10_001), "y": [0] * 10_001}}}, "tables.f.x", "2 to 10000"),
        ({"states": indexed("x[5..1]")}, "states.x[5..1]", "runs backwards"),
        ({"states": indexed("x[1..5]", "x[i + 1]")}, "states.x[1..5].rate", 'nothing is named "x[6]"'),
        ({"states": indexed("x[1..3]") | indexed("x[3]")}, "states.x[3]", "Declare it once"),
        ({"events": [{"at": 1, "set": {"u": 1}}]}, "events[1].set.u", "only a state can jump"),
        ({"events": [{"at": "x", "set": {"x": 1}}]}, "events[1].at", "changes during the batch"),
        ({"events": [{"at": "x < 2", "set": {"x": 1}}]}, "events[1].at", "End a phase on it"),
        ({"events": [{"at": -1, "set": {"x": 1}}]}, "events[1].at", "before the batch starts"),
        ({"phases": [{"name": "a", "duration": 3}, {"name": "b"}]}, "duration", "at least 3 together"),
        ({"phases": [{"name": "a", "controls": {"v": 1}}]}, "phases[1].controls.v", "no such control"),
        ({"phases": [{"name": "a", "parameters": {"v": 1}}, {"name": "b"}]}, "phases[1].parameters.v", "no such"),
        ({"controls": {"u": {"max": "x"}}}, "controls.u.max", "condition in path"),
        ({"controls": {"u": {"moves": [0, 2]}}}, "controls.u.moves", "rise from 0 to 1"),
        ({"tables": {"f": {"x": [1, 0], "y": [0, 0]}}}, "tables.f.x[2]", "Sort the points"),
    ],
)
def test_a_refusal_has_its_place_and_cause(keys, place, cause):
    message = refusal(**keys)
    assert message.startswith(f"process.{place}")
    assert cause in message


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"events": [{"at": 120, "set": {"x": 1}}]}, "never happens"),
        ({"phases": [{"name": "a", "controls": {"u": 1.5}}]}, "outside the control's own range"),
    ],
)
def test_a_likely_slip_gets_a_warning(keys, words):
    with pytest.warns(ds.InputWarning, match=words):
        problem(**keys)


def test_a_process_without_its_kind_is_told_so(tmp_path):
    (tmp_path / "a.toml").write_text('minimize = "duration"\n[process]\nduration = 1\n')
    with pytest.raises(ds.InputError, match='Add kind = "control"'):
        ds.load(tmp_path / "a.toml")


def test_one_batch_has_no_process_before_it():
    assert "needs a process before this one" in refusal(rate="previous.x")


@pytest.mark.parametrize("name", ["peak", "sign", "integral", "initial", "sum", "i", "not", "previous"])
def test_a_users_own_name_wins_over_a_newer_word(name):
    batch = ds.simulate(problem(rate=f"2 * {name}", parameters={name: 3}), {"u": 0})
    assert batch.objective == pytest.approx(1 + 2 * 3 * 2)
