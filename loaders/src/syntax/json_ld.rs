//! JSON-LD. A document is held whole, since its `@context` may come last.

use std::io::Read;

use oxiri::IriParseError;
use oxjsonld::{JsonLdErrorCode, JsonLdParser, JsonLdSyntaxError};

use super::blanks::Anonymous;
use super::nested::{Problem, Stepper};
use super::{Printer, Rules, plain};
use crate::error::excerpt;
use crate::limits::{DEEPEST_JSON, LONGEST, TOO_LONG};
use crate::numbering::Numbering;
use crate::source::Bytes;

pub struct JsonLd {
    bytes: Bytes,
    parser: JsonLdParser,
    anonymous: Anonymous,
}

impl JsonLd {
    pub fn new(bytes: Bytes, rules: &Rules) -> Result<Self, IriParseError> {
        let parser = if rules.strict { JsonLdParser::new() } else { JsonLdParser::new().lenient() };
        let (parser, anonymous) = (parser.with_base_iri(&rules.base)?, Anonymous::new(rules.scope));
        Ok(Self { bytes, parser, anonymous })
    }
}

impl Stepper for JsonLd {
    fn step(&mut self, numbering: &mut Numbering) -> Result<bool, Problem> {
        let (mut text, mut printer) = (Vec::new(), Printer::default());
        self.bytes.read_to_end(&mut text)?;
        if text.trim_ascii().is_empty() {
            return Ok(false);
        }
        check(&text).map_err(|(offset, problem)| {
            let line = memchr::memchr_iter(b'\n', &text[..offset]).count() as u64 + 1;
            Problem::Syntax(Some(line), problem.into())
        })?;
        self.anonymous.observe(&text);
        for quad in self.parser.clone().for_slice(&text) {
            printer.add_alone(quad.map_err(explain)?.into(), 0, numbering, &mut self.anonymous);
        }
        Ok(false)
    }

    fn prefixes(&self) -> Vec<(&str, &str)> {
        Vec::new()
    }

    fn had_anonymous_nodes(&self) -> bool {
        self.anonymous.any()
    }
}

/// Refuses a text that is past the limits, is cut off, or has no key that JSON-LD would read.
fn check(text: &[u8]) -> Result<(), (usize, &'static str)> {
    let (mut at, mut depth, mut is_linked_data) = (0, 0usize, false);
    while let Some(&byte) = text.get(at) {
        match byte {
            b'{' | b'[' => depth += 1,
            b'}' | b']' => depth = depth.saturating_sub(1),
            b'"' => {
                let rest = &text[at + 1..];
                let length = plain::closing_quote(rest)
                    .ok_or((at, "a string is not closed, so the file may be truncated"))?;
                if length > LONGEST {
                    return Err((at, TOO_LONG));
                }
                let is_key = rest[length + 1..].trim_ascii_start().starts_with(b":");
                is_linked_data |= is_key && (rest[0] == b'@' || rest[..length].contains(&b':'));
                at += length + 1;
            }
            _ => {}
        }
        if depth > DEEPEST_JSON {
            return Err((at, "objects and arrays nest more than 200 deep"));
        }
        at += 1;
    }
    match depth {
        0 if is_linked_data || !text.contains(&b'"') => Ok(()),
        0 => Err((0, "this JSON has no @context and no IRI as a key, so it is not JSON-LD")),
        _ => Err((text.len(), "the file ends inside an object or array, so it is truncated")),
    }
}

fn explain(error: JsonLdSyntaxError) -> Problem {
    let message = match error.code() {
        Some(JsonLdErrorCode::LoadingRemoteContextFailed | JsonLdErrorCode::LoadingDocumentFailed) => {
            "a @context is a URL, and those are never fetched, so its content must stand in its place".into()
        }
        _ => excerpt(&error.to_string()),
    };
    Problem::Syntax(error.location().map(|place| place.start.line + 1), message)
}
