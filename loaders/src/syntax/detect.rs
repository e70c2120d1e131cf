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
    let terse = named.filter(|f| matches!(f, Format::Turtle | Format::N3)).unwrap_or(Format::TriG);

    if starts(&["<!doctype html", "<html"])
        || (starts(&["<?xml", "<!--"]) && has(b"<html") && !has(b":RDF"))
    {
        Err("this is an HTML page, not a graph; the download may have failed, so fetch it again")
    } else if head.get(257..262) == Some(b"ustar") {
        Err("this is a tar archive; unpack it, and give its folder")
    } else if head.starts_with(b"PAR1") {
        Err("this is one Parquet file; give the folder that has vertices.parquet and edges.parquet")
    } else if let Some(format) = named.filter(|format| strict && *format != Format::Edges) {
        Ok(format)
    } else if starts(&["<?xml", "<!doctype", "<!--", "<rdf:rdf"])
        || (starts(&["<"]) && has(b" xmlns") && named == Some(Format::RdfXml))
    {
        Ok(Format::RdfXml)
    } else if starts(&["@prefix", "@base"])
        || (starts(&["prefix ", "base "]) && first.contains(&b'<'))
    {
        Ok(terse)
    } else if starts(&["tx .", "h id ", "a <", "d <", "a _:", "d _:", "pa "])
        && first.ends_with(b" .")
    {
        Err("this is an RDF Patch; give it with --changes")
    } else if starts(&["%%matrixmarket"]) {
        Err("Matrix Market is not read; remove its size line and give --format edges")
    } else if starts(&["{", "["])
        && (has(b"\"@") || has(b"\":"))
        && !matches!(named, Some(Format::Turtle | Format::TriG | Format::N3))
    {
        Ok(Format::JsonLd)
    } else if starts(&["<", "_:"])
        && line_shape(head) == Some(Shape::Bare)
        && named != Some(Format::Turtle)
    {
        Ok(Format::NTriples)
    } else if starts(&["<", "_:"])
        && named.is_none_or(|f| f.is_line_based() || matches!(f, Format::RdfXml | Format::JsonLd))
    {
        let shapes: Vec<Option<Shape>> = content(head).take(100).map(ntriples::shape).collect();
        let has_quads = shapes.contains(&Some(Shape::Quad));
        let has_others = shapes.iter().any(|shape| matches!(shape, None | Some(Shape::Bare)));
        Ok(match named {
            Some(Format::NTriples) if shapes[0] != Some(Shape::Quad) => Format::NTriples,
            Some(Format::NTriples | Format::NQuads) => Format::NQuads,
            _ if !content(head).any(|line| line.ends_with(b".") || line.ends_with(b";"))
                && named == Some(Format::Edges) =>
            {
                Format::Edges
            }
            _ if has_others && !has_quads => terse,
            _ => Format::NQuads,
        })
    } else {
        Ok(named.unwrap_or(Format::Edges))
    }
}

fn content(head: &[u8]) -> impl Iterator<Item = &[u8]> {
    lines(head).map(|(_, line)| line.trim_ascii()).filter(|line| !matches!(line, [] | [b'#', ..]))
}

/// The shape of most of the first lines. A lone line with no end may be a truncated statement.
pub fn line_shape(head: &[u8]) -> Option<Shape> {
    let shapes: Vec<_> = content(head).take(100).map(ntriples::shape).collect();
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

/// The format that a file's name promises.
pub fn by_extension(path: &Path) -> Option<Format> {
    let name = crate::storage::name(path).to_ascii_lowercase();
    let name = PACKED.iter().find_map(|end| name.strip_suffix(end)).unwrap_or(&name);
    Some(match name.rsplit_once('.')?.1 {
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
