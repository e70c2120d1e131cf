import shutil
import subprocess
import sys
import urllib.request

import pytest
import rdflib
from rdflib.graph import DATASET_DEFAULT_GRAPH_ID
from rdflib.plugins.stores.sparqlstore import SPARQLUpdateStore

E = rdflib.Namespace("http://example.org/")
CHROMIUM = shutil.which("chromium")


@pytest.fixture
def address(request):
    command = [sys.executable, "-m", "tripletide", "serve", "examples/basins.ttl"]
    command += ["--analyses", "examples/analyses.toml", "--listen", "127.0.0.1:0"]
    command += getattr(request, "param", [])
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        yield next(line.split()[-1] for line in server.stderr if "listening on" in line)
        server.terminate()
    assert server.returncode == 0


@pytest.mark.parametrize("address", [["--token", "open"]], indirect=True)
@pytest.mark.parametrize("name", [DATASET_DEFAULT_GRAPH_ID, E.g])
@pytest.mark.parametrize("options", [{}, {"method": "POST_FORM", "returnFormat": "json"}])
def test_rdflib_reads_and_writes(address, name, options):
    endpoint = f"{address}/sparql"
    graph = rdflib.Graph(SPARQLUpdateStore(endpoint, endpoint, auth=("", "open"), **options), name)
    before = len(graph)
    values = {rdflib.Literal('a "line"\nand ü', lang="de"), rdflib.Literal(1.5), E.Inn}
    graph.addN((E.Salzach, E.has, value, graph) for value in values)
    assert set(graph.objects(E.Salzach, E.has)) == values and len(graph) == before + 3
    graph.remove((E.Salzach, None, E.Inn))
    graph.update("INSERT { ?s :twice ?o } WHERE { ?s :has ?o }", initNs={"": E})
    assert len(graph.query("CONSTRUCT WHERE { ?s <http://example.org/twice> ?o }")) == 2
    assert not graph.query("ASK { ?s <http://example.org/has> <http://example.org/Inn> }")


@pytest.mark.skipif(not CHROMIUM, reason="needs chromium")
def test_the_page_in_a_browser(address):
    from playwright.sync_api import expect, sync_playwright

    def update(text):
        headers = {"Content-Type": "application/sparql-update"}
        urllib.request.urlopen(urllib.request.Request(f"{address}/sparql", text.encode(), headers))

    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=CHROMIUM, args=quiet).new_page()
        expect.set_options(timeout=60_000)
        requests, errors = [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(address)
        expect(page.locator("#report")).to_contain_text("Highest PageRank")
        expect(page.locator("#status")).to_contain_text("Epoch 0")

        page.fill("#search", "north")
        page.press("#search", "Enter")
        page.click("#hits >> text=North Sea")
        entity = page.locator("#entity")
        for text in ("Triples that point to it", "Rhine", "ranks", "parts"):
            expect(entity).to_contain_text(text)
        expect(entity.locator("svg circle")).to_have_count(entity.locator("svg line").count() + 1)

        markup = "<img src=x onerror=alert(1)>"
        update(f'INSERT DATA {{ :Ems2 :flowsInto :NorthSea ; rdfs:label "{markup}" ; a :New }}')
        expect(page.locator("#status")).to_contain_text("Epoch 1")
        expect(entity).to_contain_text(markup)
        expect(page.locator("#report")).to_contain_text("New")

        page.fill("#query", "SELECT ?label { :Ems2 rdfs:label ?label }")
        page.click("#query-form button")
        expect(page.locator("#answer")).to_contain_text(markup)
        page.fill("#query", "SELECT ?x {")
        page.click("#query-form button")
        expect(page.locator("#answer .error")).to_contain_text("query:1:")
        assert page.locator("img").count() == 0 and not errors
        assert all(url.startswith(address) for url in requests)
