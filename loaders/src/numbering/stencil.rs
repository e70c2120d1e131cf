//! Reads runs of lines that differ only in three short names.
//!
//! The plain rule: a parser splits each line, and each of its terms is looked up by its whole spelling. In an
//! edge list, though, and where IRIs end in ids, a line is mostly the one before with other names. So a line
//! that the parser has accepted becomes a stencil. The lines that fit it need no parser, and their names
//! are packed into keys without loss. A term may so get a second number, but its owner gives both one id.
//!
//! ```text
//! <http://e/12> <http://e/p> <http://e/7> .
//! ----------==------------=------------=---    four pieces, and three names between them
//! ```
//!
//! A name's *frame* is the rest of its spelling, here `<http://e/` and `>`.

use std::ops::Range;

use tripletide_engine::terms::{TextMap, hash};
use wide::u8x16;

use super::Numbering;
use super::known::{Key, Known, NAME};

/// The most bytes of the text between two names.
const PIECE: usize = 48;
/// Lines that are looked up together, so that the waits for memory overlap.
const GROUP: usize = 64;

/// Where a line has one of the terms of its triple.
pub(crate) struct Gap {
    /// 0 for the subject, 1 for the predicate and 2 for the object.
    pub position: usize,
    pub spelling: Range<usize>,
    /// The part of the spelling that changes from line to line. No name has the byte that follows it.
    pub name: Range<usize>,
}

/// The current stencil, and the names that all stencils have met.
#[derive(Default)]
pub(super) struct Stencils {
    current: Option<Box<Stencil>>,
    /// The number of each frame. With 255 of them, a line that has another leaves no stencil.
    frames: TextMap,
    names: Known,
}

struct Stencil {
    stretches: [Stretch; 3],
    ending: Piece,
}

/// The keys of a line, and where it ends.
type Fit = ([Key; 3], usize);

/// A third of a stencil: a piece, and the gap behind it.
struct Stretch {
    lead: Piece,
    /// The byte behind the name, in every lane.
    stop: u8x16,
    position: usize,
    /// The bytes of the frame before the name and behind it, and its number.
    sides: [usize; 2],
    frame: u8,
}

/// A text that every line has.
struct Piece {
    bytes: [u8x16; 3],
    mask: [u8x16; 3],
    length: usize,
}

impl Piece {
    fn of(text: &[u8]) -> Option<Self> {
        let (mut bytes, mut mask) = ([0; PIECE], [0; PIECE]);
        bytes.get_mut(..text.len())?.copy_from_slice(text);
        mask[..text.len()].fill(u8::MAX);
        Some(Self { bytes: bytemuck::cast(bytes), mask: bytemuck::cast(mask), length: text.len() })
    }

    /// The 16 bytes behind the piece, if it stands at `at` and the block goes on for long enough.
    #[inline(always)]
    fn pass(&self, block: &[u8], at: usize) -> Option<[u8; 16]> {
        let text: &[u8; PIECE + 16] = block.get(at..)?.first_chunk()?;
        let lanes = text.as_chunks().0;
        let odd = |n: usize| (u8x16::from_array(lanes[n]) ^ self.bytes[n]) & self.mask[n];
        let is_there = (odd(0) | odd(1) | odd(2)).simd_eq(u8x16::ZERO).to_bitmask() == 0xFFFF;
        text[self.length.min(PIECE)..].first_chunk().copied().filter(|_| is_there)
    }
}

impl Stretch {
    /// The key of the name. Moves `at` behind it.
    #[inline(always)]
    fn pass(&self, block: &[u8], at: &mut usize) -> Option<Key> {
        let text = self.lead.pass(block, *at)?;
        let length = u8x16::from_array(text).simd_eq(self.stop).to_bitmask().trailing_zeros();
        *at += self.lead.length + length as usize;
        Key::new(text, length, self.frame)
    }
}

impl Stencil {
    #[inline(always)]
    fn fit(&self, block: &[u8], mut at: usize) -> Option<Fit> {
        let [a, b, c] = &self.stretches;
        let keys = [a.pass(block, &mut at)?, b.pass(block, &mut at)?, c.pass(block, &mut at)?];
        self.ending.pass(block, at).map(|_| (keys, at + self.ending.length))
    }

    /// The spelling in one gap of the line at `at`, which fits.
    fn spelling<'a>(&self, block: &'a [u8], mut at: usize, gap: usize) -> Option<&'a [u8]> {
        self.stretches[..gap]
            .iter()
            .try_for_each(|stretch| stretch.pass(block, &mut at).map(drop))?;
        let stretch @ Stretch { lead, sides: [before, behind], .. } = &self.stretches[gap];
        let start = at + lead.length - before;
        stretch.pass(block, &mut at).map(|_| &block[start..at + behind])
    }
}

impl Stencils {
    pub fn bytes(&self) -> usize {
        self.names.bytes()
    }

    /// Forgets all.
    pub fn clear(&mut self) {
        (self.current, self.frames) = Default::default();
        self.names.clear();
    }

    /// Lists a group of lines from `at` on that fit, and fetches their entries ahead.
    fn gather(&self, stencil: &Stencil, block: &[u8], mut at: usize, lines: &mut Vec<Fit>) {
        lines.clear();
        while lines.len() < GROUP
            && let Some((keys, end)) = stencil.fit(block, at)
        {
            keys.iter().for_each(|&key| self.names.announce(key));
            lines.push((keys, end));
            at = end;
        }
    }

    fn cut(&mut self, line: &[u8], gaps: &[Gap; 3]) -> Option<Stencil> {
        if !line.ends_with(b"\n") || gaps.iter().any(|gap| gap.name.len() > NAME) {
            return None;
        }
        let mut at = 0;
        let [a, b, c] = gaps.each_ref().map(|Gap { position, spelling, name }| {
            let lead = Piece::of(&line[std::mem::replace(&mut at, name.end)..name.start])?;
            let sides = [&line[spelling.start..name.start], &line[name.end..spelling.end]];
            Some(Stretch {
                lead,
                stop: u8x16::splat(*line.get(name.end)?),
                position: *position,
                sides: sides.map(<[u8]>::len),
                frame: self.frame(*position, sides)?,
            })
        });
        Some(Stencil { stretches: [a?, b?, c?], ending: Piece::of(&line[at..])? })
    }

    /// Counts from 1. Predicates have frames of their own, as they have numbers of their own.
    fn frame(&mut self, position: usize, [before, behind]: [&[u8]; 2]) -> Option<u8> {
        let text = [&[u8::from(position == 1), behind.len() as u8], before, behind].concat();
        self.frames.get(&text, hash(&text)).map(|number| number as u8).or_else(|| {
            let number = u8::try_from(self.frames.len() + 1).ok()?;
            self.frames.insert(&text, hash(&text), number.into());
            Some(number)
        })
    }
}

impl Numbering {
    /// Makes the stencil of a line that the parser has accepted, or leaves none. The gaps are in the order
    /// of the line.
    pub fn cut_stencil(&mut self, line: &[u8], gaps: Option<[Gap; 3]>) {
        // Nodes that only hidden triples have must not become terms.
        let gaps = gaps.filter(|_| !self.filter.hides_any());
        self.stencils.current = gaps.and_then(|gaps| self.stencils.cut(line, &gaps)).map(Box::new);
    }

    /// Adds the triples of the lines from `at` on that fit the stencil, and returns where the next
    /// starts. For a new spelling at a position, `number` gives the number, or `None` to refuse the line.
    /// Nothing else looks inside a name, so `number` must refuse any that would make the parser split the line in
    /// another way, such as one with a line end.
    #[inline]
    pub fn read_by_stencil(
        &mut self,
        block: &[u8],
        mut at: usize,
        mut number: impl FnMut(&mut Self, usize, &[u8]) -> Option<u32>,
    ) -> usize {
        let Some(stencil) = self.stencils.current.take() else { return at };
        let mut lines = Vec::new();
        loop {
            self.stencils.gather(&stencil, block, at, &mut lines);
            let added = self.add_lines(&stencil, block, &mut at, &lines, &mut number);
            if added.is_none() || lines.len() < GROUP {
                self.stencils.current = Some(stencil);
                return at;
            }
        }
    }

    /// Moves `at` past the `lines`, or gives `None` at one that is refused.
    fn add_lines(
        &mut self,
        stencil: &Stencil,
        block: &[u8],
        at: &mut usize,
        lines: &[Fit],
        number: &mut impl FnMut(&mut Self, usize, &[u8]) -> Option<u32>,
    ) -> Option<()> {
        for (keys, end) in lines {
            let mut triple = [0; 3];
            for (gap, Stretch { position, .. }) in stencil.stretches.iter().enumerate() {
                triple[*position] = match self.stencils.names.get(keys[gap]) {
                    Some(known) => known,
                    None => {
                        let new = number(self, *position, stencil.spelling(block, *at, gap)?)?;
                        self.stencils.names.insert(keys[gap], new);
                        new
                    }
                };
            }
            self.add(triple);
            *at = *end;
        }
        Some(())
    }
}
