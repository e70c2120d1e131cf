import pickle
import subprocess
import sys
from pathlib import Path

import pandas
import pytest
from sklearn.ensemble import GradientBoostingClassifier
from sklearn.model_selection import cross_val_score
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from tripletide import Graph, GraphWarning
from tripletide.sklearn import GraphKernel, LiteralFeatures, WalkEmbeddings

ANIMALS = [f"u:animal{number}" for number in range(60)]
KINDS = [number % 2 for number in range(60)]


@pytest.fixture(scope="module")
def zoo():
    return new_zoo()


def new_zoo():
    rows = [
        (name, "u:size", 10 * kind + len(name)) for name, kind in zip(ANIMALS, KINDS, strict=True)
    ]
    rows += [(name, "u:in", f"u:land{kind}") for name, kind in zip(ANIMALS, KINDS, strict=True)]
    return Graph.from_triples(rows)


def test_transformers_bring_the_other_learners(zoo):
    for steps in [
        (LiteralFeatures(zoo), GradientBoostingClassifier()),
        (GraphKernel(zoo, min_entities=2), SVC()),
        (
            WalkEmbeddings(zoo, walks=20, dimensions=8),
            StandardScaler(),
            MLPClassifier(solver="lbfgs", random_state=0),
        ),
    ]:
        assert cross_val_score(make_pipeline(*steps), ANIMALS, KINDS, cv=3).min() > 0.9


def test_rows_come_in_the_order_of_the_entities(zoo):
    kernel = GraphKernel(zoo, kind="fast").fit(ANIMALS[:1])
    assert kernel.get_feature_names_out()[0] == "u:in u:land0"
    assert kernel.transform([ANIMALS[11], "u:land0", ANIMALS[10]]).toarray()[:, 0].tolist() == [
        0,
        0,
        1,
    ]
    features = LiteralFeatures(zoo, options={"no_scaling": True}).fit(ANIMALS)
    assert features.transform(ANIMALS[1::-1])[:, 0].tolist() == [19, 9]
    with pytest.warns(GraphWarning), pytest.raises(ValueError, match="u:ghost"):
        features.transform(["u:ghost"])


def test_learn_takes_a_mapping_and_gives_its_report(zoo):
    with pytest.warns(GraphWarning, match="gives the label away"):
        result = zoo.learn(
            labels=dict(zip(ANIMALS[:40], KINDS, strict=False)), entities=ANIMALS, folds=3
        )
        assert result.report["accuracy"] == 1
    assert dict(result.to_pandas().values)[ANIMALS[59]] == "1"


@pytest.mark.parametrize("script", sorted(Path("scripts").glob("*.py")), ids=str)
def test_a_research_script_runs(script):
    assert len(subprocess.check_output([sys.executable, script]).splitlines()) > 2


def test_a_kernel_refuses_names_that_its_rows_would_not_have(zoo):
    with pytest.raises(ValueError, match="as they print"):
        GraphKernel(zoo).fit([f"<{name}>" for name in ANIMALS])


@pytest.mark.filterwarnings("ignore:.*gives the label away")
@pytest.mark.parametrize("missing", [None, float("nan"), pandas.NA, pandas.NaT])
def test_a_missing_label_is_no_class(zoo, missing):
    labels = {name: missing if at < 9 else f"cat:{at % 2}" for at, name in enumerate(ANIMALS)}
    found = zoo.learn(labels=labels, entities=ANIMALS, folds=0).table()
    assert set(found["prediction"].to_pylist()) == {"cat:0", "cat:1"}
    with pytest.raises(TypeError):
        Graph.from_triples([("u:a", "u:p", missing)])


def arrive(graph):
    """Adds an animal of each kind, and returns their names."""
    names = ["u:new0", "u:new1"]
    for kind, name in enumerate(names):
        graph.add([(name, "u:size", 10 * kind + 10), (name, "u:in", f"u:land{kind}")])
    return names


@pytest.mark.parametrize("kind", [LiteralFeatures, GraphKernel, WalkEmbeddings])
def test_a_pickled_pipeline_takes_entities_that_arrive_later(kind):
    fitted = make_pipeline(kind(new_zoo()), SVC()).fit(ANIMALS, KINDS)
    for pipeline in [pickle.loads(pickle.dumps(fitted)), fitted]:
        assert pipeline.predict(ANIMALS).tolist() == KINDS
        assert pipeline.predict(arrive(pipeline[0].graph)).tolist() == [0, 1]


def test_transformers_work_in_other_processes(zoo):
    pipeline = make_pipeline(GraphKernel(zoo), SVC())
    assert cross_val_score(pipeline, ANIMALS, KINDS, cv=2, n_jobs=2).tolist() == [1, 1]


def test_a_pickled_graph_keeps_its_names_and_its_graphs():
    graph = Graph.from_triples([("_:a", "u:p", '"x\\ty"@en', "u:g"), ("u:a", "u:p", "_:a")])
    graph.add([("mill", "quay")])
    assert pickle.loads(pickle.dumps(graph)).quads().table() == graph.quads().table()


@pytest.mark.filterwarnings("ignore:.*gives the label away")
def test_a_result_predicts_for_new_entities():
    graph = new_zoo()
    result = graph.learn(labels=dict(zip(ANIMALS, KINDS, strict=True)), folds=0)
    found = result.predict(arrive(graph), probabilities=True, reasons=True)
    assert [row.prediction for row in found] == ["0", "1"]
    assert found["u:new1"]["probability(1)"] > 0.8 and "u:land1" in found["u:new1"]["reasons"]


def test_embeddings_and_the_nearest_follow_the_graph():
    graph = new_zoo()
    vectors, nearest = graph.walks(embeddings=8), graph.similar(entity=ANIMALS[11], top=30)
    before = vectors[ANIMALS[0]]
    assert "u:new1" not in {row.other for row in nearest}
    arrive(graph)
    assert vectors[ANIMALS[0]] == before and vectors["u:new1"]["d0"] is not None
    assert {row.other for row in nearest} == {*ANIMALS[1::2], "u:new1"} - {ANIMALS[11]}


def test_a_steward_decides_in_a_data_frame():
    names = pandas.DataFrame({"id": [1, 2], "name": ["Ann Lee", "Tom Reed"]})
    graph = Graph({"crm": names, "shop": names})
    decisions = pandas.DataFrame(
        {"first": ["crm/1", "crm/2"], "second": ["shop/1", "shop/2"], "decision": ["no", None]}
    )
    found = graph.cluster(decisions=decisions, prefer="shop", quiet=True)
    assert [row.cluster for row in found] == ["crm/1", "shop/2", "shop/1", "shop/2"]
