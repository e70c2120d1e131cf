//! Rewrites a piece of RDF/XML into what the specifications say that it means.

use memchr::{memchr, memchr_iter, memmem};

const PARSE_TYPE: &[u8] = b" rdf:parseType";
const XML_LITERAL: &[u8] = b" rdf:datatype='http://www.w3.org/1999/02/22-rdf-syntax-ns#XMLLiteral'";

/// Each line end becomes a line feed.
pub fn line_ends(piece: &mut Vec<u8>) {
    if memchr(b'\r', piece).is_some() {
        let mut last = 0;
        piece.retain(|&byte| (std::mem::replace(&mut last, byte), byte) != (b'\r', b'\n'));
        piece.iter_mut().filter(|byte| **byte == b'\r').for_each(|byte| *byte = b'\n');
    }
}

/// In the attributes of a start tag, tabs and line ends are spaces, and an unknown `parseType` is `Literal`.
/// The parser refuses such a literal if it is empty, as it is when `is_end_next`.
pub fn tag(tag: &mut Vec<u8>, is_end_next: bool) {
    tag.iter_mut()
        .for_each(|byte| *byte = if matches!(byte, b'\t' | b'\n') { b' ' } else { *byte });
    let Some(start) = memmem::find(tag, PARSE_TYPE) else { return };
    let rest = tag[start + PARSE_TYPE.len()..].trim_ascii_start().strip_prefix(b"=");
    let Some([quote, rest @ ..]) = rest.map(<[u8]>::trim_ascii_start) else { return };
    let Some(length) = memchr(*quote, rest) else { return };
    if !matches!(&rest[..length], b"Resource" | b"Collection") {
        // Beside some other attributes it is an error, which the parser is to find.
        let is_alone = memchr_iter(b'=', tag).count() == 1;
        let is_empty = is_alone && (is_end_next || tag.ends_with(b"/>"));
        let plain = if is_empty { XML_LITERAL } else { b" rdf:parseType='Literal'" };
        tag.splice(start..=tag.len() - rest.len() + length, plain.iter().copied());
    }
}
