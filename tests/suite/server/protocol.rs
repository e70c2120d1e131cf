//! The W3C's tests of the SPARQL 1.1 Protocol, from their manifest. None is left out.

use oxrdf::{Graph, TermRef};

use crate::data::with_data;
use crate::sparql::updates::{dataset, entries, items, read_manifest, text};
use crate::support::http::Server;
use crate::w3c::{MANIFEST, object};

const HTTP: &str = "http://www.w3.org/2011/http#";
const CONTENT: &str = "http://www.w3.org/2011/content#";

/// Whether the response to `request` is the expected one.
fn passes(server: &Server, manifest: &Graph, request: TermRef<'_>) -> bool {
    let node =
        |of, namespace: &str, name: &str| object(manifest, of, &format!("{namespace}{name}"));
    let value = |of, namespace, name| node(of, namespace, name).map(text).unwrap_or_default();
    let headers = items(manifest, node(request, HTTP, "headers"))
        .map(|it| (value(it, HTTP, "fieldName"), value(it, HTTP, "fieldValue")));
    let headers = Vec::from_iter(headers);
    let body = match node(request, HTTP, "body")
        .map(|it| (value(it, CONTENT, "chars"), value(it, CONTENT, "characterEncoding")))
    {
        Some((chars, encoding)) if encoding == "UTF-16" => {
            chars.encode_utf16().flat_map(u16::to_be_bytes).collect()
        }
        body => body.unwrap_or_default().0.into_bytes(),
    };
    let line =
        format!("{} {}", value(request, HTTP, "methodName"), value(request, HTTP, "absolutePath"));
    let response = server.send(
        &line,
        &Vec::from_iter(headers.iter().map(|(name, value)| (&**name, &**value))),
        body,
    );

    let expected = node(request, HTTP, "resp").unwrap();
    let is_refusal = value(expected, MANIFEST, "expectedStatus").ends_with("4xx");
    let media_type = response.headers.get("content-type").map_or("", String::as_str);
    let json = || serde_json::from_str::<serde_json::Value>(&response.body).unwrap_or_default();
    let has_format = match &*value(expected, MANIFEST, "expectedFormat") {
        "RDF" => media_type == "application/n-triples",
        "boolean" => json()["boolean"].is_boolean(),
        "tabular" => json()["results"]["bindings"].is_array(),
        _ => true,
    };
    let truth = value(expected, MANIFEST, "expectedBoolean");
    response.status / 100 == if is_refusal { 4 } else { 2 }
        && has_format
        && (truth.is_empty() || json()["boolean"] == (truth == "true"))
}

#[test]
#[ignore = "needs TRIPLETIDE_DATA"]
fn data_requests_pass_the_suite_of_the_w3c() {
    let scratch = with_data();
    let manifest = read_manifest(&scratch, "protocol");
    let mut failures = Vec::new();
    for entry in entries(&manifest) {
        scratch.write("data.nq", dataset(&scratch, &manifest, entry));
        // Without a base, a relative IRI is a name from a table.
        let server = Server::start(&scratch, "data.nq --base http://www.example/");
        let action = object(&manifest, entry, &format!("{MANIFEST}action")).unwrap();
        let requests =
            Vec::from_iter(items(&manifest, object(&manifest, action, &format!("{HTTP}requests"))));
        if requests.is_empty()
            || !requests.into_iter().all(|request| passes(&server, &manifest, request))
        {
            failures.push(text(entry));
        }
    }
    assert_eq!((entries(&manifest).count(), failures), (34, Vec::new()));
}
