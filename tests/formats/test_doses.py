"""--dose and --input, against closed forms and hand-written PEtab."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import integrate
from support import QUICK, TUTORIAL, band, gradient_error, oral_dose, sbml

import cuqdyn_sbml as cq
from cuqdyn_sbml.simulators.integrator import Accuracy
from cuqdyn_sbml.simulators.simulator import Simulator

ORAL, K, VOLUME = TUTORIAL / "oral_dose.xml", 0.3, 4.0
RATES = [0.8, 0.15]


@pytest.fixture(scope="module")
def body(tmp_path_factory):
    """One compartment, with a concentration that the model starts at 7."""
    path = tmp_path_factory.mktemp("body") / "m.xml"
    return sbml(path, species={"c": 7}, parameters={"k": K}, reactions=[("c ->", "cell * k * c")], volume=VOLUME)


@pytest.fixture(scope="module")
def room(tmp_path_factory):
    path = tmp_path_factory.mktemp("room") / "m.xml"
    return sbml(path, species={}, parameters={"T": 20, "air": 10, "k": K}, rules={"T'": "k * (air - T)"})


def frame(text):
    return pd.read_csv(io.StringIO(text.replace(" ", "\n")), dtype=str, keep_default_na=False)


def at_rows(problem, simulator="roadrunner"):
    solver = Simulator(problem, simulator)
    found = solver.evaluate(solver.prepare(problem.rows), problem.nominal, sensitivities=False, accuracy=Accuracy.FINAL)
    return found.value


def given(times, doses, k=K, volume=VOLUME):
    """The concentration after doses (time, amount, duration)."""
    total = 0.0
    for start, amount, duration in doses:
        since = np.maximum(np.asarray(times, dtype=float) - start, 0)
        if duration:
            running = np.minimum(since, duration)
            total += amount / duration / k * -np.expm1(-k * running) * np.exp(-k * (since - running))
        else:
            total += amount * np.exp(-k * since) * (np.asarray(times) >= start)
    return total / volume


MIXED = "time,dose,duration,c 0,20,, 1,,,1 2,30,4, 3,,,1 4,10,1, 4.5,,,1 6,8,0, 9,,,1"
MIXED_DOSES = [(0, 20, 0), (2, 30, 4), (4, 10, 1), (6, 8, 0)]


@pytest.mark.parametrize("simulator", ["amici", "roadrunner"])
def test_boluses_and_overlapping_infusions_into_a_concentration(body, simulator):
    problem = cq.load(body, data=frame(MIXED), dose="dose=c", estimate=["k", "cell"], sigma=1)
    np.testing.assert_allclose(at_rows(problem, simulator), given([1, 3, 4.5, 9], MIXED_DOSES), rtol=1e-6)
    assert gradient_error(problem, 0.1, simulator) < 1e-3
    assert any("replace the model's initial value of 7" in note for note in problem.notes)


def test_the_likelihood_is_that_of_petab_by_hand_and_survives_export(body, tmp_path):
    problem = cq.load(body, data=frame("time,dose,c 0,20, 1,,3 2,8, 5,,2"), dose="dose=c", sigma=0.5)
    tables = {
        "condition": "conditionId,targetId,targetValue first,c,5 second,c,c+8/cell",
        "experiment": "experimentId,time,conditionId e,0,first e,2,second",
        "observable": "observableId,observableFormula,noiseFormula y,c,0.5",
        "measurement": "observableId,experimentId,time,measurement y,e,1,3 y,e,5,2",
        "parameter": f"parameterId,lowerBound,upperBound,nominalValue,estimate k,0.01,9,{K},true",
    }
    for name, text in tables.items():
        frame(text).to_csv(tmp_path / f"{name}.tsv", sep="\t", index=False)
    (tmp_path / "p.yaml").write_text(
        f"format_version: 2.0.0\nmodel_files: {{m: {{location: '{body}', language: sbml}}}}\n"
        + "".join(f"{name}_files: [{name}.tsv]\n" for name in tables)
    )
    by_hand = cq.simulate(cq.load(tmp_path / "p.yaml")).summary["nllh"]
    assert cq.simulate(problem).summary["nllh"] == pytest.approx(by_hand, abs=1e-7)

    mixed = cq.load(body, data=frame(MIXED), dose="dose=c", estimate=["k", "cell"], sigma=1)
    cq.export(mixed, tmp_path / "out")
    np.testing.assert_allclose(at_rows(cq.load(tmp_path / "out" / "problem.yaml")), at_rows(mixed), rtol=1e-7)


def test_the_order_of_rows_says_whether_a_sample_sees_the_dose(body):
    problem = cq.load(body, data=frame("time,dose,c 0,,0.1 0,20, 0,,5 3,,2 3,8, 3,,4"), dose="dose=c", sigma=1)
    left = 5 * np.exp(-3 * K)
    np.testing.assert_allclose(at_rows(problem), [0, 5, left, left + 2], atol=1e-6)
    assert not problem.doubts
    unclear = cq.load(body, data=frame("time,dose,c 0,20, 1,,3 3,8,2"), dose="dose=c")
    assert [code for code, _ in unclear.doubts] == ["dose_records"]


NONMEM = {"condition": "ID", "dose": "AMT=c", "map": {"DV": "c"}, "sigma": 1}


def test_nonmem_layout(body):
    text = (
        "ID,TIME,AMT,RATE,ADDL,II,EVID,MDV,CMT,SS,WT,DV 1,0,20,0,2,3,1,1,1,0,70,0 1,3,.,.,.,.,0,0,2,0,70,2 "
        "1,4,.,.,.,.,0,1,2,0,70,99 1,8,0,0,0,0,0,0,2,0,70,4 2,1,30,10,.,.,1,1,1,.,60,. 2,2,.,.,.,.,0,0,2,.,60,1 "
        "2,6,.,.,.,.,0,0,2,.,60,1"
    )
    first = [given(3, [(0, 20, 0)]), given(8, [(t, 20, 0) for t in (0, 3, 6)])]
    found = at_rows(cq.load(body, data=frame(text), ignore="WT", **NONMEM))
    np.testing.assert_allclose(found, [*first, *given([2, 6], [(1, 30, 3)])], rtol=1e-6)


def test_one_refusal_names_all_that_nonmem_layout_needs(body):
    with pytest.raises(cq.InputError, match=r"(?s)--condition 'ID'.*--dose 'AMT=.*--map 'DV="):
        cq.load(body, data=frame("ID,TIME,AMT,DV 1,0,20,. 1,1,.,3 2,0,20,. 2,1,.,2"))


@pytest.mark.parametrize(
    ("column", "cells"), [("SS", "1 0 0"), ("EVID", "4 0 0"), ("RATE", "-2 . ."), ("CMT", "1 1 2"), ("CENS", "0 1 0")]
)
def test_what_would_change_the_meaning_is_refused_by_name(body, column, cells):
    data = frame("ID,TIME,AMT,DV 1,0,20,. 1,1,.,3 1,2,.,2").assign(**{column: cells.split()})
    with pytest.raises(cq.InputError, match=f"column '{column}'"):
        cq.load(body, data=data, **NONMEM)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("time,dose,c 0,20, 0,20, 2,,2", "a dose at this time too"),
        ("time,dose,c 0,20, 1,,3 2,,2 3,,1 0,10, 1,,3 2,,2 3,,1", "several time courses"),
        ("replicate,time,dose,c 1,0,20, 1,1,,3 2,0.1,20, 2,2,,2", "several time courses"),
        ("time,dose,c 0,20, 1,,3 0.1,20, 2,,2", "several time courses"),
        ("date,dose,c 2024-03-01,20, 2024-03-01T10:00,,3", "has no clock time"),
        ("time,dose,c 0800,20, 0930,,3", "looks like a clock time"),
        ("time,dose,c -1,20, 1,,3", "--start-time"),
        ("time,dose,c 0,-20, 1,,3", "will not do"),
        ("time,dose,duration,c 0,20,-1, 1,,,3", "no length of time"),
    ],
)
def test_unclear_doses_are_refused(body, text, said):
    with pytest.raises(cq.InputError, match=said):
        cq.load(body, data=frame(text), dose="dose=c")


def test_a_row_of_totals_is_no_subject(body):
    with pytest.raises(cq.InputError, match="line 4: 'Total' sums up"):
        cq.load(body, data=frame("ID,TIME,AMT,DV 1,0,20,. 1,1,.,3 Total,1,20,3"), **NONMEM)


def test_replicates_with_the_same_doses_get_them_once(body):
    problem = cq.load(body, data=frame("time,dose,c" + " 0,20, 1,,3 2,,2 3,,1" * 2), dose="dose=c", sigma=1)
    np.testing.assert_allclose(at_rows(problem), given([1, 1, 2, 2, 3, 3], [(0, 20, 0)]), rtol=1e-6)


@pytest.mark.parametrize(
    ("text", "mended"),
    [
        ("time,dose,plasma 1,5, 2,,3 4,,2", "time,dose,plasma 0,0, 1,5, 2,,3 4,,2"),
        ("time,dose,plasma 0,5,0 2,5,3 4,5,2", "time,dose,plasma 0,5, 0,,0 2,5, 2,,3 4,5, 4,,2"),
    ],
)
def test_doubtful_doses_have_a_way_on(text, mended):
    assert [code for code, _ in cq.load(ORAL, data=frame(text), dose="dose=gut").doubts] == ["dose_records"]
    assert not cq.load(ORAL, data=frame(mended), dose="dose=gut").doubts


def test_a_long_table_and_a_sheet_of_doses(tmp_path):
    expected = oral_dose(RATES, np.array([2.0, 8]), 5) + np.array([0, oral_dose(RATES, 4.0, 3)])
    fix = {"absorption": RATES[0], "excretion": RATES[1]}
    long = frame("time,dose,variable,value 0,5,, 2,,plasma,1 4,3,, 8,,plasma,1")
    book(tmp_path / "book.xlsx", doses="time,dose 0,5 4,3", samples="time,plasma 2,1 8,1", old="time,plasma 2,9 8,9")
    for data, ignore in ((long, None), (tmp_path / "book.xlsx", "old")):
        problem = cq.load(ORAL, data=data, dose="dose=gut", fix=fix, sigma=1, ignore=ignore)
        np.testing.assert_allclose(at_rows(problem), expected, rtol=1e-6)


def test_each_subject_has_its_own_doses_and_volume(body):
    volumes, times, rows = {"a": 3.0, "b": 4.0, "c": 6.0}, [1, 3, 5, 8], []
    for i, (subject, volume) in enumerate(volumes.items()):
        doses = [(0, 20, 0), (2 + i / 2, 10 * i + 5, i)]
        rows += [(subject, *dose, None) for dose in doses]
        rows += [
            (subject, t, None, None, value) for t, value in zip(times, given(times, doses, 0.2, volume), strict=True)
        ]
    data = pd.DataFrame(rows, columns=["subject", "time", "dose", "duration", "c"])
    problem = cq.load(body, data=data, dose="dose=c", condition="subject", vary="cell", sigma=0.001)
    found = cq.fit(problem, workers=1).parameters.set_index("parameter")["estimate"]
    np.testing.assert_allclose(found[["k", "cell_a", "cell_b", "cell_c"]], [0.2, *volumes.values()], rtol=1e-3)


KNOTS, AIR = np.array([-1.0, 2, 3, 7, 10]), np.array([4.0, 16, 2, 2, 11])


def warmed(times, air, k=K):
    def after(time):
        pulse = integrate.quad(
            lambda s: k * np.exp(-k * (time - s)) * air(s), 0, time, points=KNOTS[1:][KNOTS[1:] < time]
        )
        return 20 * np.exp(-k * time) + pulse[0]

    return np.array([after(time) for time in times])


def linear(time):
    return np.interp(time, KNOTS, AIR)


def outside(values=(1, 1, 1, 1)):
    samples = pd.DataFrame({"time": [1, 2.5, 5, 9], "T": values})
    return pd.concat([pd.DataFrame({"time": KNOTS, "outside": AIR}), samples]).sort_values("time")


@pytest.mark.parametrize(
    ("target", "air"), [("air", linear), ("air:step", lambda time: AIR[np.searchsorted(KNOTS, time, "right") - 1])]
)
def test_an_input_follows_its_column_and_survives_export(room, tmp_path, target, air):
    problem = cq.load(room, data=outside(), input={"outside": target}, sigma=1)
    assert problem.parameter_ids == ["k"]
    cq.export(problem, tmp_path)
    for own, simulator in ((problem, "amici"), (cq.load(tmp_path / "problem.yaml"), "roadrunner")):
        np.testing.assert_allclose(at_rows(own, simulator), warmed([1, 2.5, 5, 9], air), rtol=1e-6)
    assert gradient_error(problem, 0.1) < 1e-3
    other = cq.load(room, data=outside().assign(outside=lambda t: 2 * t["outside"]), input={"outside": target})
    assert other.model.sbml == problem.model.sbml  # so it needs no compile


def test_a_species_that_is_an_input_is_not_used_up():
    data = frame("time,gut,plasma 0,2, 3,,1 5,2,1")
    problem = cq.load(
        ORAL, data=data, input="gut", fix=dict(zip(["absorption", "excretion"], RATES, strict=True)), sigma=1
    )
    np.testing.assert_allclose(
        at_rows(problem), 2 * RATES[0] / RATES[1] * -np.expm1(-RATES[1] * np.array([3, 5])), 1e-6
    )


def test_a_forecast_beyond_the_input_needs_a_scenario(room, tmp_path):
    problem = cq.load(room, data=outside(warmed([1, 2.5, 5, 9], linear)), input="outside=air", sigma=0.01)
    cq.run(problem, out=tmp_path, page=False, **QUICK)
    for scenario in ([], ["up:air=air+2"]):
        with pytest.raises(cq.InputError, match=r"only up to time 10.*air=air@10"):
            cq.predict(tmp_path, until=14, scenario=scenario)
    courses = {
        "same": (["air=air@10"], linear),
        "warm": (["air=30@10"], lambda t: 30 if t > 10 else linear(t)),
        "flat": (["air=5@3"], lambda t: 5 if t > 3 else linear(t)),
        "held": (["air:=air@2"], lambda t: linear(min(t, 2))),
        "up": (["air=2*air+1", "air=air@10"], lambda t: 2 * linear(t) + 1),
    }
    scenario = {name: changes for name, (changes, _) in courses.items()}
    result = cq.predict(tmp_path, until=14, scenario=scenario, workers=1)
    found = band(result, "T").reset_index().groupby("experiment").last()
    assert found.loc["experiment", "time"] == 10
    for name, (_, air) in courses.items():
        assert found.loc[name, "estimate"] == pytest.approx(warmed([14], air)[0], rel=1e-4)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("time,air,T 1,5,19 2,6,18", "no value at the start"),
        ("time,air,T 2,9,18 1,9, 1,5,19 0,5,", "run forwards"),
        ("time,air,T " + " ".join(f"{t},{t},19 {t},{t + 0.1},18" for t in range(5)), "give their mean"),
        ("time,air,T 0,5, 1,ND,19 2,6,18", "will not do"),
        ("time,air,T 0,5, 1,6,19 2,,18", "ends at time 1"),
        ("time,air,T 0,5, 1,6,19 2,7,18 1,8,", "another value"),
        ("replicate,time,air,T 1,0,5, 1,2,5,18 2,0,5, 2,3,9,19", "several time courses"),
        ("time,air,T " + " ".join(f"{t},{t % 2},{t or ''}" for t in range(5001)), "limit is 5,000"),
    ],
    ids=lambda text: text[:20],
)
def test_inputs_with_gaps_are_refused(room, text, said):
    with pytest.raises(cq.InputError, match=said):
        cq.load(room, data=frame(text), input="air")


def test_what_is_computed_once_from_an_input_is_refused(tmp_path):
    parameters, rules = {"T": 20, "air": 10, "k": 1}, {"T'": "-k * T"}
    model = sbml(tmp_path / "m.xml", species={}, parameters=parameters, rules=rules, initial={"k": "air / 10"})
    with pytest.raises(cq.InputError, match="'k' is computed from 'air' only once"):
        cq.load(model, data=outside(), input="outside=air")


@pytest.mark.parametrize("simulator", ["amici", "roadrunner"])
def test_a_clamp_stops_reactions_and_doses_for_that_species_alone(simulator):
    times = np.array([1.0, 2, 4, 8])
    data = pd.DataFrame(
        {"time": [0, 6, *times], "dose": [10, 0.001, *[None] * 4], "plasma": [None, None, *oral_dose(RATES, times)]}
    )
    problem = cq.load(ORAL, data=data, dose="dose=gut", sigma=0.01)
    result = cq.run(problem, scenario=["held:gut:=5", "late:plasma:=2@4"], simulator=simulator, **QUICK)
    absorption, excretion = result.parameters["estimate"]
    found = {
        v: band(result, v).query("time == 8").set_index("experiment")["estimate"] for v in ("gut", "plasma", "urine")
    }
    assert (found["gut"]["held"], found["plasma"]["late"]) == pytest.approx((5, 2), rel=1e-9)
    assert found["plasma"]["held"] == pytest.approx(5 * absorption / excretion * -np.expm1(-8 * excretion), rel=1e-6)
    before = band(result, "urine").query("experiment == 'experiment'")["estimate"][4.0]
    assert found["urine"]["late"] == pytest.approx(before + 4 * 2 * excretion, rel=1e-6)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("time(h),dose(mg),RATE(mg/min),c 0,30,0.25, 1,,,1 3,,,1", {}),
        ("time(min),dose,RATE(mg/h),c 0,30,15, 60,,,1 180,,,1", {"time_unit": "min:h"}),
        ("time,dose,TINF,c (h),(mg),(min),(mg/l) 0,30,120, 1,,,1 3,,,1", {}),
        ("day,time,dose,duration,c 1,23:00,30,2, 2,0:00,,,1 2,2:00,,,1", {}),
        ("date,time,dose,duration(h),c 2024-03-01,8:00,30,2, ,9:00,,,1 ,11:00,,,1", {"time_unit": "d:h"}),
        ("date,time,dose,duration,c 2024-03-01,8:00,30,2, ,9:00,,,1 ,11:00,,,1", {"time_unit": "h:h"}),
    ],
)
def test_lengths_of_time_in_other_units(body, text, options):
    problem = cq.load(body, data=frame(text), dose="dose=c", **options)
    np.testing.assert_allclose(at_rows(problem), given([1, 3], [(0, 30, 2)]), rtol=1e-6)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("date,time,dose,duration,c 2024-03-01,8:00,30,2, ,9:00,,,1", "per hour or per day"),
        ("time(h),dose(mg),RATE(g/h),c 0,30,1, 1,,,1", "the dose's unit per time"),
        ("time,dose,hours_infused,c 0,30,1, 1,,,1", "head it 'duration'"),
        ("date,dose,c 01.01,30, 08.01,,1", "a part left out"),
    ],
)
def test_what_could_be_in_two_units_is_refused(body, text, said):
    with pytest.raises(cq.InputError, match=said):
        cq.load(body, data=frame(text), dose="dose=c")


def book(path, **sheets):
    with pd.ExcelWriter(path) as writer:
        for name, text in sheets.items():
            frame(text).to_excel(writer, sheet_name=name, index=False)
    return path


def test_sheets_with_units_of_their_own(body, tmp_path):
    data = book(tmp_path / "a.xlsx", doses="time(min),dose,duration 0,20, 120,30,60", samples="time(h),c 1,1 4,1")
    np.testing.assert_allclose(
        at_rows(cq.load(body, data=data, dose="dose=c")), given([1, 4], [(0, 20, 0), (2, 30, 1)]), 1e-6
    )


def test_batches_meet_a_shared_input_at_their_own_times(room, tmp_path):
    data = book(tmp_path / "a.xlsx", log="time,air 0,0 30,30", samples="batch,time,T a,2,20 a,4,1 b,10,20 b,13,1")
    problem = cq.load(room, data=data, input="air", condition="batch", start_time="each")
    expected = [20, *warmed([2], lambda t: t + 2), 20, *warmed([3], lambda t: t + 10)]
    np.testing.assert_allclose(at_rows(problem), expected, rtol=1e-6)


@pytest.mark.parametrize("text", ["time,dose,c 0,20, 3,8, 1,,3 3,,2 4,,3", "time,dose,c 4,,3 3,8, 3,,2 1,,3 0,20,"])
def test_an_order_that_is_not_of_time_says_nothing_of_troughs(body, text):
    assert [code for code, _ in cq.load(body, data=frame(text), dose="dose=c").doubts] == ["dose_records"]


def test_each_replicate_has_its_trough(body):
    problem = cq.load(body, data=frame("time,dose,c" + " 0,20, 1,,3 2,,2 3,,1 3,8," * 2), dose="dose=c")
    np.testing.assert_allclose(at_rows(problem)[-2:], given([3, 3], [(0, 20, 0)]), rtol=1e-6)


def test_a_baseline_that_the_model_makes_is_not_lost_in_silence(tmp_path):
    reactions, initial = [("-> c", "cell * s"), ("c ->", "cell * k * c")], {"c": "s / k"}
    model = sbml(
        tmp_path / "m.xml", species={"c": 0}, parameters={"k": K, "s": 3}, reactions=reactions, initial=initial
    )
    data = frame("time,dose,c 0,,10 0,20, 2,,9")
    ((_, message),) = cq.load(model, data=data, dose="dose=c").doubts
    pulse = 20 * np.exp(-2 * K)
    for how, expected in (("add", [10, 10 + pulse]), ("replace", [0, pulse - 10 * np.expm1(-2 * K)])):
        problem = cq.load(model, data=data, dose=f"dose=c:{how}")
        assert f"dose=c:{how}" in message
        assert not problem.doubts
        np.testing.assert_allclose(at_rows(problem), expected, atol=1e-6)


def test_a_factor_on_the_models_own_dose_is_not_lost_in_silence(tmp_path):
    parameters, reactions = {"k": K, "F": 0.5, "D": 10}, [("c ->", "cell * k * c")]
    model = sbml(
        tmp_path / "m.xml", species={"c": 0}, parameters=parameters, reactions=reactions, initial={"c": "F * D"}
    )
    ((_, message),) = cq.load(model, data=frame("time,dose,c 0,20, 2,,9"), dose="dose=c").doubts
    assert "D, F no longer set it" in message


def test_a_design_says_on_which_side_of_a_dose(body):
    result = cq.run(
        cq.load(body, data=frame("time,dose,c 0,20, 1,,3.7 2,,2.7 3,8, 4,,3"), dose="dose=c", sigma=0.1), workers=1
    )
    for time, side in ((2.9999, "before"), (3, "after")):
        assert f"At 3, sample just {side} the dose" in cq.design(result, "k", times=time, workers=1).summary["advice"]


def infused(label, value, duration="duration (h)", length=2, **more):
    columns = {"time (h)": [0, 1, 3], label: [value, None, None], duration: [length, None, None], "c": [None, 1, 1]}
    return pd.DataFrame(columns | more)


@pytest.mark.parametrize(
    ("label", "value"),
    [
        ("dose (mg/h)", 15), ("dose (mg h-1)", 15), ("dose [mg\u00b7h\u207b\u00b9]", 15), ("dose (mg per hour)", 15),
        ("dose (\u00b5g/min)", 0.25), ("dose (mg/kg/hr)", 15), ("dose (mg kg^-1 min^-1)", 0.25), ("dose mg/h", 15),
        ("dose (mg/h/m2)", 15), ("dose (mg/30 min)", 7.5), ("dose_mg_per_h", 15), ("dose/h", 15),
        ("dose (mg/kg)", 30), ("dose (mg/L)", 30), ("dose (mg/dL)", 30), ("dose (mg m-2)", 30), ("rate (mg)", 30),
        ("dose (mg/kg b.w.)", 30), ("dose (mg/kg s.c.)", 30), ("dose (% w/w)", 30), ("dose (mg/kg b.w./h)", 15),
    ],
)  # fmt: skip
def test_a_rate_times_its_duration_is_the_dose(body, label, value):
    problem = cq.load(body, data=infused(label, value), dose={label: "c"})
    np.testing.assert_allclose(at_rows(problem), given([1, 3], [(0, 30, 2)]), rtol=1e-6)
    assert any("is a rate" in note for note in problem.notes) == (value != 30)


@pytest.mark.parametrize(
    ("data", "amount", "hours"),
    [
        (infused("dose (mg/h)", 15, "duration"), 30, 2),
        (infused("dose (mg/h)", 15, "duration (min)", 30), 7.5, 0.5),
        (infused("dose (mg/kg/day)", 15, length=48), 30, 48),
        (infused("dose", 15, unit=["mg/h", None, None]), 30, 2),
    ],
)
def test_a_rate_and_its_duration_in_units_of_their_own(body, data, amount, hours):
    problem = cq.load(body, data=data, dose="dose=c")
    np.testing.assert_allclose(at_rows(problem), given([1, 3], [(0, amount, hours)]), rtol=1e-6)


@pytest.mark.parametrize(
    ("data", "said"),
    [
        (infused("dose (mg/h)", 15, length=None), "has no duration"),
        (infused("dose (mg/min)", 15, "duration"), "either unit"),
        (infused("dose (mg/day)", 15), "all that is given"),
        (infused("dose (mg/h/day)", 15), "one length of time"),
        (infused("dose (mg/h)", 15, RATE=[7.5, None, None]), "RATE gives another"),
        (infused("infusion rate", 15), "a rate or an amount"),
        (frame("time,dose(mg/h),duration,c 0,15,2, 1,,,1"), "times have no unit"),
    ],
)
def test_an_unclear_rate_is_refused(body, data, said):
    with pytest.raises(cq.InputError, match=f"line 2.*{said}"):
        cq.load(body, data=data, dose={data.columns[1]: "c"})


@pytest.mark.parametrize(
    ("first", "second", "target", "said"),
    [
        ("g", "mg", "b", "by 0.001"),
        ("g/kg", "mg/kg", "b", "by 0.001"),
        ("g", "mg/h", "b", "by 0.001"),
        ("mg", "mg/kg", "b", "Convert"),
        ("mg", "mmol", "b", "Convert"),
        ("g", "mg", "a", "by 0.001"),
        ("g", "mg", "other", None),
        ("mg", "mg/h", "b", None),
        ("\u00b5g", "mcg", "b", None),
    ],
)
def test_doses_that_meet_need_one_unit(tmp_path, first, second, target, said):
    reactions = [("a -> b", "k * a"), ("b ->", "k * b"), ("other ->", "k * other")]
    model = sbml(tmp_path / "m.xml", species={"a": 0, "b": 0, "other": 0}, parameters={"k": K}, reactions=reactions)
    data = frame(f"time(h),load({first}),more({second}),duration,b 0,1,,, 1,,,,3 2,,60,1, 4,,,,2")
    doubts = cq.load(model, data=data, dose=["load=b", f"more={target}"]).doubts
    assert [(code, said in message) for code, message in doubts] == ([("units", True)] if said else [])
