//! Tells the format of an input from its first bytes, and from its name where those leave a choice.

use std::path::Path;

use super::{lines, ntriples};
use crate::Format;

/// The format, or why the input is none that can be read. `head` is made of whole lines.
pub fn format(path: &Path, head: &[u8]) -> Result<Format, &'static str> {
    let named = by_extension(path);
    let content = |line: &&[u8]| !line.is_empty() && !line.starts_with(b"#");
    let mut lines = lines(head).map(|(_, line)| line.trim_ascii()).filter(content).peekable();
    let Some(first) = lines.peek().copied() else { return Ok(named.unwrap_or(Format::NQuads)) };
    let first = first[..first.len().min(200)].to_ascii_lowercase();
    let starts = |options: &[&str]| options.iter().any(|start| first.starts_with(start.as_bytes()));
    let has = |text: &[u8]| memchr::memmem::find(head, text).is_some();
    let terse = named.filter(|f| matches!(f, Format::Turtle | Format::N3)).unwrap_or(Format::TriG);

    if starts(&["<!doctype html", "<html"])
        || (starts(&["<?xml", "<!--"]) && has(b"<html") && !has(b":RDF"))
    {
        Err("this is an HTML page, not a graph; the download may have failed, so fetch it again")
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
        Err("JSON is not read; convert it to N-Triples or an edge list")
    } else if starts(&["<", "_:"]) && named.is_none_or(|f| f.is_line_based() || f == Format::RdfXml)
    {
        let shapes: Vec<Option<bool>> = lines.take(100).map(ntriples::shape).collect();
        Ok(match named {
            Some(Format::NTriples) if shapes[0] != Some(true) => Format::NTriples,
            Some(Format::NTriples | Format::NQuads) => Format::NQuads,
            _ if shapes.contains(&None) && !shapes.contains(&Some(true)) => terse,
            _ => Format::NQuads,
        })
    } else {
        Ok(named.unwrap_or(Format::Edges))
    }
}

/// The format that a file's name promises.
pub fn by_extension(path: &Path) -> Option<Format> {
    let name = path.file_name()?.to_string_lossy().to_ascii_lowercase();
    let name = [".gz", ".bz2", ".xz", ".zst"]
        .iter()
        .find_map(|end| name.strip_suffix(end))
        .unwrap_or(&name);
    Some(match name.rsplit_once('.')?.1 {
        "nt" | "ntriples" => Format::NTriples,
        "nq" | "nquads" => Format::NQuads,
        "ttl" | "turtle" => Format::Turtle,
        "trig" => Format::TriG,
        "n3" => Format::N3,
        "rdf" | "rdfs" | "owl" | "xml" => Format::RdfXml,
        "csv" | "tsv" | "txt" | "e" | "el" | "edges" | "edgelist" => Format::Edges,
        _ => return None,
    })
}
