//! The file of `--lineage`, which gets the passages between stable ids after each epoch.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;

use tripletide_graph::{Grouping, Passage};

use crate::Error;
use crate::ingest::GraphWorker;

/// Appends the passages that `grouping` has gathered. Epoch 0 starts the file anew, as it does the ids.
pub fn write_lineage(worker: &GraphWorker, path: &Path, grouping: &Grouping) -> Result<(), Error> {
    let passages = grouping.passages.take();
    let append =
        || append(path, worker.epoch, &passages).map_err(|error| Error::output(Some(path), &error));
    worker.context.on_leader(append).map(drop)
}

fn append(path: &Path, epoch: u64, passages: &[Passage]) -> io::Result<()> {
    let mut file = File::options().create(true).append(true).open(path)?;
    if epoch == 0 && !passages.is_empty() && file.metadata()?.is_file() {
        file.set_len(0)?;
    }
    let mut text = String::new();
    if file.metadata()?.len() == 0 {
        text += "epoch\tevent\tfrom\tto\tvertices\n";
    }
    for Passage { event, from, to, vertices } in passages {
        let event = format!("{event:?}").to_lowercase();
        let [from, to] = [from, to].map(|id| id.map(|id| id.to_string()).unwrap_or_default());
        text += &format!("{epoch}\t{event}\t{from}\t{to}\t{vertices}\n");
    }
    file.write_all(text.as_bytes())
}
