//! Batches from the parsers of Rio.

use rio_api::parser::{QuadsParser, TriplesParser};

use super::Batch;

impl Batch {
    /// Adds all triples of a parser of `rio_api`. Blank nodes keep the labels that it gives them.
    pub fn add_rio_triples<P: TriplesParser>(mut self, mut parser: P) -> Result<Self, P::Error> {
        parser.parse_all(&mut |triple| {
            self.push([&triple.subject, &triple.predicate, &triple.object]);
            Ok::<(), P::Error>(())
        })?;
        Ok(self)
    }

    /// As [`Self::add_rio_triples`], for the union of all graphs.
    pub fn add_rio_quads<P: QuadsParser>(mut self, mut parser: P) -> Result<Self, P::Error> {
        parser.parse_all(&mut |quad| {
            self.push([&quad.subject, &quad.predicate, &quad.object]);
            Ok::<(), P::Error>(())
        })?;
        Ok(self)
    }

    fn push(&mut self, terms: [&dyn std::fmt::Display; 3]) {
        let terms = terms.map(|term| term.to_string());
        self.edits.push(tripletide_loaders::Edit { terms, removal: false });
    }
}
