//! The part of a snapshot file that has the terms. It is the dictionary's own layout, so that loading it
//! neither hashes nor copies a text.

use std::io;

use super::sections::{Reader, Writer, damage};
use crate::dictionary::{Dictionary, Store, hash};

/// Writes the terms for whose ordinals `is_used` holds.
pub fn write(writer: &mut Writer, terms: &Dictionary, is_used: &[bool]) -> io::Result<()> {
    let packing = terms.store().packing(|ordinal| is_used[ordinal]);
    writer.texts(&packing.affixes)?;
    writer.section(&packing.places)?;
    writer.section(&terms.tags(is_used))?;
    writer.section(&packing.sizes)?;
    let mut open = None;
    for (chunk, record) in terms.store().packed_records(&packing) {
        if open.replace(chunk) != Some(chunk) {
            writer.start::<u8>(packing.sizes[chunk] as usize)?;
        }
        writer.put(record)?;
    }
    Ok(())
}

/// The texts and their [tags](Dictionary::tags).
pub fn read(reader: &mut Reader<'_>) -> io::Result<(Store, Vec<u32>)> {
    let affixes = reader.texts()?;
    let places = reader.section()?;
    let tags = reader.section()?;
    if places.len() != tags.len() {
        return Err(damage("its terms do not add up"));
    }
    let sizes = reader.section::<u64>()?;
    let chunks = sizes.iter().map(|_| reader.section()).collect::<io::Result<_>>()?;
    Ok((Store::of(affixes, places, chunks), tags))
}

/// As [`read`], for a file of version 1. That has whole texts, and an empty one for a free ordinal.
pub fn read_whole(reader: &mut Reader<'_>) -> io::Result<(Store, Vec<u32>)> {
    let texts = reader.texts()?;
    let mut store = Store::default();
    for (ordinal, text) in texts.iter().enumerate() {
        store.set(ordinal, Some(text).filter(|text| !text.is_empty()));
    }
    Ok((store, texts.iter().map(|text| hash(text) as u32).collect()))
}
