//! Statements as N-Triples.

/// Appends the line of a triple whose terms are in their printed forms.
pub fn triple_line(terms: [&str; 3], line: &mut Vec<u8>) {
    for term in terms {
        let is_iri = !term.starts_with('"') && !term.starts_with("_:");
        let (open, close) = if is_iri { ("<", "> ") } else { ("", " ") };
        [open, term, close].iter().for_each(|part| line.extend(part.as_bytes()));
    }
    line.extend(b".\n");
}
