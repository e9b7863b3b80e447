import csv
import os
import signal
from dataclasses import replace
from functools import partial

import pytest

from botbeam._core.checks import TooLargeError
from botbeam.experiments import POLICIES, run_study
from botbeam.policies import RandomBeam
from botbeam.radio import SCENARIOS

SETUP = {"scenarios": ["abrupt", "small-array"], "seeds": 3, "slots": 30}
NAMES = ["tracker", "restart-gp-ucb"]


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    run_study(folder, policies=NAMES, jobs=1, **SETUP)
    return (folder / "results.csv").read_text()


def test_results_are_tidy_and_the_same_on_two_processes(expected, tmp_path):
    rows = run_study(tmp_path, policies=NAMES, jobs=2, **SETUP)
    assert (tmp_path / "results.csv").read_text() == expected
    table = list(csv.DictReader(expected.splitlines()))
    assert len({(row["scenario"], row["policy"], row["seed"]) for row in table}) == len(table) == 12
    assert [float(row["useful"]) for row in table] == [row["useful"] for row in rows]


def test_an_interrupted_study_resumes(expected, tmp_path):
    calls = []

    def counted(name):
        def make(environment, seed):
            calls.append(seed)
            if len(calls) == 6:
                raise KeyboardInterrupt
            return POLICIES[name](environment, seed)

        return make

    policies = {name: counted(name) for name in NAMES}
    with pytest.raises(KeyboardInterrupt):
        run_study(tmp_path, policies=policies, jobs=1, **SETUP)
    finished = sorted((tmp_path / "runs").iterdir())
    assert len(finished) == 5
    finished[0].write_text("{")
    run_study(tmp_path, policies=policies, jobs=1, **SETUP)
    assert len(calls) == 6 + 8
    assert (tmp_path / "results.csv").read_text() == expected


def test_changed_settings_are_not_taken_for_finished_runs(tmp_path):
    def violations(scenario=SCENARIOS["slow"], slots=40, **settings):
        policies = {"mine": partial(POLICIES["tracker"], **settings)}
        return run_study(tmp_path, {"mine": scenario}, policies, 1, slots=slots, jobs=1)[0][
            "total_excess"
        ]

    strict = replace(SCENARIOS["slow"], forbidden_share=0.7)
    assert (
        len(
            {
                violations(strict),
                violations(),
                violations(strict, 60),
                violations(strict, caution=0),
            }
        )
        == 4
    )


def test_names_stay_text_in_the_csv(tmp_path):
    run_study(
        tmp_path, {"=1+1": SCENARIOS["slow"]}, {"../a,b": POLICIES["random"]}, 1, slots=5, jobs=1
    )
    assert (tmp_path / "results.csv").read_text().splitlines()[1].startswith('\'=1+1,"../a,b",0,')


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"scenarios": ["indoor"]}, "scenario"),
        ({"policies": ["best"]}, "policy"),
        ({"seeds": 10**9}, "seeds"),
        ({"jobs": 0}, "jobs"),
    ],
)
def test_bad_setting_is_named(options, name, tmp_path):
    with pytest.raises(ValueError, match=name):
        run_study(tmp_path, **SETUP | options)


def test_batches_resume_and_are_halved_to_fit(expected, tmp_path):
    batches = []

    def recorded(environment, seed):
        batches.append((seed, environment.batch_size))
        if environment.batch_size > 2:
            raise TooLargeError
        return POLICIES["restart-gp-ucb"](environment, seed)

    settings = SETUP | {"policies": {"restart-gp-ucb": recorded}, "compile": "eager"}
    run_study(tmp_path, **settings | {"scenarios": ["abrupt"], "seeds": 1})
    rows = run_study(tmp_path, **settings)
    assert batches == [(0, 1), (1, 2), (0, 3), (0, 1), (1, 2)]
    alone = [row for row in csv.DictReader(expected.splitlines()) if row["policy"] != "tracker"]
    assert [row["regret"] for row in rows] == pytest.approx([float(r["regret"]) for r in alone])


def test_a_function_that_makes_no_batch_plays_its_seeds_one_by_one(tmp_path):
    def single(environment, seed):
        return RandomBeam(environment.codebook, [1.0, 1.0], unit="amplitude", seed=seed)

    with pytest.warns(UserWarning, match="one by one"):
        rows = run_study(tmp_path, policies=[single], compile="eager", **SETUP)
    assert rows == run_study(tmp_path / "alone", policies=[single], jobs=1, **SETUP)


def test_a_cluster_that_loses_a_worker_gives_the_same_results(expected, tmp_path):
    distributed = pytest.importorskip("distributed")
    mark = tmp_path / "killed"

    def dies_once(environment, seed):
        if seed == 1 and not mark.exists():
            mark.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return POLICIES["tracker"](environment, seed)

    policies = {"tracker": dies_once, "restart-gp-ucb": POLICIES["restart-gp-ucb"]}
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        processes=True,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=tmp_path,
    ) as cluster:
        run_study(tmp_path, policies=policies, scheduler=cluster.scheduler_address, **SETUP)
    assert mark.exists()
    assert (tmp_path / "results.csv").read_text() == expected
