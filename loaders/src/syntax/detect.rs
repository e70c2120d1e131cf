//! Tells the format of an input from its first bytes, and from its name where those leave a choice.

use std::path::Path;

use super::lines;
use super::ntriples::{self, Shape};
use crate::Format;

/// The format, or why the input is none that can be read. `head` is made of whole lines. If `strict`,
/// a name that promises an RDF format holds the file to that grammar.
pub fn format(path: &Path, head: &[u8], strict: bool) -> Result<Format, &'static str> {
    let named = by_extension(path);
    let Some(first) = content(head).next() else { return Ok(named.unwrap_or(Format::NQuads)) };
    let first = first[..first.len().min(200)].to_ascii_lowercase();
    let starts = |options: &[&str]| options.iter().any(|start| first.starts_with(start.as_bytes()));
    let has = |text: &[u8]| memchr::memmem::find(head, text).is_some();

    let is_html = starts(&["<!doctype html", "<html"])
        || (starts(&["<?xml", "<!--"]) && has(b"<html") && !has(b":RDF"));
    let is_xml = starts(&["<?xml", "<!doctype", "<!--", "<rdf:rdf"])
        || (starts(&["<"]) && has(b" xmlns") && named == Some(Format::RdfXml));
    let is_directive =
        starts(&["@prefix", "@base"]) || (starts(&["prefix ", "base "]) && first.contains(&b'<'));
    let is_patch =
        starts(&["tx .", "h id ", "a <", "d <", "a _:", "d _:", "pa "]) && first.ends_with(b" .");
    let is_json = starts(&["{", "["]) && (has(b"\"@") || has(b"\":"));

    if is_html {
        Err("this is an HTML page, not a graph; the download may have failed, so fetch it again")
    } else if head.get(257..262) == Some(b"ustar") {
        Err("this is a tar archive; unpack it, and give its folder")
    } else if head.starts_with(b"PAR1") {
        Err("this is one Parquet file; give the folder that has vertices.parquet and edges.parquet")
    } else if let Some(format) = named.filter(|format| strict && *format != Format::Edges) {
        Ok(format)
    } else if is_xml {
        Ok(Format::RdfXml)
    } else if is_directive {
        Ok(terse(named))
    } else if is_patch {
        Err("this is an RDF Patch; give it with --changes")
    } else if starts(&["%%matrixmarket"]) {
        Err("Matrix Market is not read; remove its size line and give --format edges")
    } else if is_json && !named.is_some_and(is_terse) {
        Ok(Format::JsonLd)
    } else if starts(&["<", "_:"]) {
        Ok(of_statements(head, named))
    } else {
        Ok(named.unwrap_or(Format::Edges))
    }
}

/// The format of an input that starts with an IRI or a blank node.
fn of_statements(head: &[u8], named: Option<Format>) -> Format {
    let shapes = shapes(head);
    let has_quads = shapes.contains(&Some(Shape::Quad));
    let has_others = shapes.iter().any(|shape| matches!(shape, None | Some(Shape::Bare)));
    let has_stops = content(head).any(|line| line.ends_with(b".") || line.ends_with(b";"));
    match named {
        Some(Format::Turtle) => Format::Turtle,
        _ if line_shape(head) == Some(Shape::Bare) => Format::NTriples,
        Some(format) if is_terse(format) => format,
        Some(Format::NTriples) if shapes[0] != Some(Shape::Quad) => Format::NTriples,
        Some(Format::NTriples | Format::NQuads) => Format::NQuads,
        Some(Format::Edges) if !has_stops => Format::Edges,
        _ if has_others && !has_quads => terse(named),
        _ => Format::NQuads,
    }
}

fn is_terse(format: Format) -> bool {
    matches!(format, Format::Turtle | Format::TriG | Format::N3)
}

/// The format of Turtle's family that is `named`, or else TriG, which has all of Turtle.
fn terse(named: Option<Format>) -> Format {
    named.filter(|&format| is_terse(format)).unwrap_or(Format::TriG)
}

/// Those of the first lines.
fn shapes(head: &[u8]) -> Vec<Option<Shape>> {
    content(head).take(100).map(ntriples::shape).collect()
}

fn content(head: &[u8]) -> impl Iterator<Item = &[u8]> {
    lines(head).map(|(_, line)| line.trim_ascii()).filter(|line| !matches!(line, [] | [b'#', ..]))
}

/// The shape of most of the first lines. A lone line with no end may be a truncated statement.
pub fn line_shape(head: &[u8]) -> Option<Shape> {
    let shapes = shapes(head);
    let is_most = |shape: &Shape| {
        2 * shapes.iter().filter(|found| **found == Some(*shape)).count() > shapes.len()
    };
    [Shape::Triple, Shape::Quad, Shape::Bare]
        .into_iter()
        .find(is_most)
        .filter(|_| head.contains(&b'\n'))
}

/// How the names of compressed files end.
pub const PACKED: [&str; 4] = [".gz", ".bz2", ".xz", ".zst"];

/// A file's name without such an end.
pub fn unpacked(name: &str) -> &str {
    PACKED.iter().find_map(|end| name.strip_suffix(end)).unwrap_or(name)
}

/// The format that a file's name promises.
pub fn by_extension(path: &Path) -> Option<Format> {
    let name = crate::storage::name(path).to_ascii_lowercase();
    Some(match unpacked(&name).rsplit_once('.')?.1 {
        "nt" | "ntriples" => Format::NTriples,
        "nq" | "nquads" => Format::NQuads,
        "ttl" | "turtle" => Format::Turtle,
        "trig" => Format::TriG,
        "n3" => Format::N3,
        "rdf" | "rdfs" | "owl" | "xml" => Format::RdfXml,
        "jsonld" | "json" => Format::JsonLd,
        "csv" | "tsv" | "txt" | "e" | "el" | "edges" | "edgelist" => Format::Edges,
        _ => return None,
    })
}
