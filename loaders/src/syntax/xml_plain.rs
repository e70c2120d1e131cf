//! Rewrites a piece of RDF/XML into what the specifications say that it means.

use memchr::{memchr, memmem};
use quick_xml::events::attributes::Attributes;

/// Each line end becomes a line feed.
pub fn line_ends(piece: &mut Vec<u8>) {
    if memchr(b'\r', piece).is_some() {
        let mut last = 0;
        piece.retain(|&byte| (std::mem::replace(&mut last, byte), byte) != (b'\r', b'\n'));
        piece.iter_mut().filter(|byte| **byte == b'\r').for_each(|byte| *byte = b'\n');
    }
}

/// In the attributes of a start tag, tabs and line ends are spaces.
pub fn blanks(tag: &mut [u8]) {
    tag.iter_mut().for_each(|byte| *byte = if b"\t\n".contains(byte) { b' ' } else { *byte });
}

/// A `parseType` that is not known is `Literal`. Returns whether the start tag has that type.
pub fn parse_type(tag: &mut Vec<u8>) -> bool {
    const KEY: &[u8] = b"rdf:parseType";
    let value = || {
        let text =
            std::str::from_utf8(memmem::find(tag, KEY).map(|_| tag.strip_suffix(b">"))??).ok()?;
        let mut attributes = Attributes::new(text, text.find(' ')?).map_while(Result::ok);
        let value = attributes.find(|attribute| attribute.key.as_ref() == KEY)?.value;
        let start = value.as_ptr().addr() - tag.as_ptr().addr();
        let is_other = !matches!(&*value, b"Resource" | b"Collection") && !value.contains(&b'&');
        is_other.then_some(start..start + value.len())
    };
    value().map(|value| drop(tag.splice(value, *b"Literal"))).is_some()
}
