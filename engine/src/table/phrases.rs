//! Rows whose second column is a phrase: several terms that read as one text.
//!
//! Such rows are long, and made of few distinct terms whose texts stay in the cache. In sorted rows
//! a phrase mostly starts as the one above does, so only its other words are looked up.

use prefetch_index::prefetch_index;
use simdutf8::basic::from_utf8;
use smallvec::SmallVec;

use super::page::{Page, Sorted};
use super::{Speller, Value, decode_integer};

const PAGE_BYTES: usize = 1 << 20;

impl Sorted<'_> {
    pub(super) fn page_of_phrases(&mut self) -> Page {
        let (kinds, phrase) = (self.kinds, self.phrase);
        self.fill_page(|page, cells, values| {
            for (column, value) in columns(phrase, kinds.len()).zip(values) {
                match kinds[column].is_term() {
                    true => page.push_text(value.text().as_bytes()),
                    false => page.cells.0.push(cells[column]),
                }
            }
            page.cells.0.push(cells[kinds.len()]);
        })
    }

    /// What [`Page::spelled`] would make of a page of phrases, with one copy less of each.
    pub(super) fn lines_of_phrases(&mut self, spell: Speller<'_>) -> Page {
        let mut open = None;
        self.fill_page(|page, cells, values| {
            let count = decode_integer(cells[cells.len() - 1]);
            let above = std::mem::replace(&mut open, (count.abs() == 1).then_some(cells[0]));
            if above.is_none() || above != open {
                page.push_text(values[0].text().as_bytes());
                page.open_lines(count);
            }
            page.texts.extend_last(|line| spell(count.signum(), values, line));
        })
    }

    /// Gives `add` the cells and the values of the next rows, until it has filled a page with them.
    fn fill_page(&mut self, mut add: impl FnMut(&mut Page, &[u64], &[Value<'_>])) -> Page {
        let (width, mut page) = (self.kinds.len() + 1, Page::default());
        page.texts.reserve(0, PAGE_BYTES + 4096);
        let word = |cell: u64| {
            from_utf8(self.texts.get(self.by_rank[cell as usize] as usize))
                .expect("loaders pass only UTF-8")
        };
        let (mut key, mut phrase) = (Phrase::default(), Phrase::default());
        while page.texts.bytes() < PAGE_BYTES
            && let Some((_, row)) = self.order.next()
        {
            if let Some(&(_, ahead)) = self.order.as_slice().get(8) {
                prefetch_index(&self.cells, ahead as usize * width);
                prefetch_index(&self.cells, ahead as usize * width + width - 1);
            }
            let cells = &self.cells[row as usize * width..][..width];
            let texts = [key.of(&cells[..1], word), phrase.of(&cells[1..self.phrase + 2], word)];
            let mut values = SmallVec::<[_; 4]>::new();
            for column in columns(self.phrase, self.kinds.len()) {
                let text = || texts.get(column).copied().unwrap_or_else(|| word(cells[column]));
                values.push(self.kinds[column].value(cells[column], text));
            }
            add(&mut page, cells, &values);
        }
        page
    }
}

/// Where each column starts among `cells` cells, if `phrase` of them are joined to the second.
fn columns(phrase: usize, cells: usize) -> impl Iterator<Item = usize> {
    (0..2).chain(phrase + 2..cells)
}

#[derive(Default)]
struct Phrase {
    text: String,
    /// The cell of each word, and where the text ends behind it.
    words: Vec<(u64, usize)>,
}

impl Phrase {
    /// The words that are not empty, with a space between them.
    #[inline]
    fn of<'a>(&mut self, cells: &[u64], word: impl Fn(u64) -> &'a str) -> &str {
        let kept = self.words.iter().zip(cells).take_while(|(old, new)| old.0 == **new).count();
        self.words.truncate(kept);
        self.text.truncate(self.words.last().map_or(0, |&(_, end)| end));
        for &cell in &cells[kept..] {
            let word = word(cell);
            if !word.is_empty() && !self.text.is_empty() {
                self.text.push(' ');
            }
            self.text.push_str(word);
            self.words.push((cell, self.text.len()));
        }
        &self.text
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn a_phrase_does_not_depend_on_those_above(
            rows in prop::collection::vec([0..4u64, 0..4, 0..4, 0..4], 0..40),
        ) {
            let word = |cell: u64| ["", "a", "\"é b\"", "http://example.org/c"][cell as usize];
            let mut phrase = Phrase::default();
            for row in rows {
                let words: Vec<_> = row.into_iter().map(word).filter(|it| !it.is_empty()).collect();
                prop_assert_eq!(phrase.of(&row, word), words.join(" "));
            }
        }
    }
}
