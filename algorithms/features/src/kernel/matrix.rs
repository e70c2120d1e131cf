//! Kernel features as a sparse matrix, with one column per feature in byte order of the names. Each worker builds and writes
//! the rows of its own entities.

use std::ops::ControlFlow;

use hashbrown::HashMap;
use tripletide_engine::dictionary::{TextList, hash, order};
use tripletide_engine::sink::{Columns, Finaliser, Kind, MatrixSize, Output, SinkRows, Value};

/// The Gram matrix is worked out in batches of rows that have about this many entries.
const BATCH: usize = 1 << 22;

/// The finaliser that numbers features and entities, and writes the feature or Gram matrix.
pub struct Matrix {
    pub gram: bool,
    /// Whether to output the matrix entries as numbers: `row`, `column` and `value`.
    pub is_sparse: bool,
    /// The type of the second output column.
    pub kind: Kind,
}

/// One worker's part of the matrix. Numbers start at 0.
#[derive(Default)]
struct Part {
    /// In order.
    rows: Vec<Row>,
    /// The name of each column that they have.
    features: HashMap<u32, String>,
    height: usize,
    width: usize,
}

/// The number of an entity, its name, and its counts by column.
type Row = (u32, String, Vec<(u32, i64)>);

impl Finaliser for Matrix {
    fn shape(&mut self, source: &SinkRows<'_>, output: &mut dyn Output) -> Result<(), String> {
        if source.is_changes {
            return Err("a matrix is numbered by all its features, so it has no changes; ask for those of the long table".into());
        }
        let part = Part::read(source);
        offer_names(
            source,
            output,
            ["vocabulary", "feature"],
            part.features.iter().map(|(&number, name)| (number, name)),
        );
        offer_names(
            source,
            output,
            ["rows", "entity"],
            part.rows.iter().map(|(number, name, _)| (*number, name)),
        );
        if self.is_sparse {
            part.write_entries(source, output);
            return Ok(());
        }
        let names =
            if self.gram { ["entity", "other", "kernel"] } else { ["entity", "feature", "count"] };
        output.columns(Columns::new(
            names.map(String::from).into(),
            vec![Kind::Term, self.kind, Kind::Integer],
            2,
        ));
        if self.gram {
            part.write_gram(source, output);
            return Ok(());
        }
        let entries = part
            .rows
            .iter()
            .flat_map(|(_, entity, row)| row.iter().map(move |entry| (entity, entry)));
        source.write_own(
            output,
            (&[Kind::Term, Kind::Term, Kind::Integer], 1),
            entries,
            |(entity, (column, count)), rows| {
                [entity, &part.features[column]].iter().for_each(|text| rows.text(text.as_bytes()));
                rows.integer(*count);
            },
        );
        Ok(())
    }

    fn writes_parts(&self) -> bool {
        true
    }
}

/// Offers the `document` that lists the numbers of the `names` of all workers under a `heading`.
fn offer_names<'a>(
    source: &SinkRows<'_>,
    output: &mut dyn Output,
    [document, heading]: [&str; 2],
    names: impl Iterator<Item = (u32, &'a String)>,
) {
    if source.wants(output, document) {
        let all = source.context.wait(
            source.context.comm().route(names.map(|(number, name)| (number, name.clone())), |_| 0),
        );
        let all = tripletide_engine::distinct(all);
        let line = |(number, name): &(u32, String)| format!("{}\t{name}\n", number + 1);
        if source.is_leader() {
            output.document(document, &|| {
                format!("index\t{heading}\n{}", String::from_iter(all.iter().map(line)))
            });
        }
    }
}

impl Part {
    fn read(source: &SinkRows<'_>) -> Self {
        let mut rows = Vec::<Row>::new();
        let mut places = HashMap::<String, u32>::new();
        source.read_own(|_, cells| {
            if rows.last().is_none_or(|(_, last, _)| last != cells[0].text()) {
                rows.push((0, cells[0].text().into(), Vec::new()));
            }
            if let ([_, Value::Text(feature), Value::Integer(count)], Some((_, _, row))) =
                (cells, rows.last_mut())
            {
                let next = places.len() as u32;
                row.push((*places.entry_ref(*feature).or_insert(next), *count));
            }
            ControlFlow::Continue(())
        });
        let (names, places): (Vec<String>, Vec<u32>) = places.into_iter().unzip();
        let (numbers, width) = source.context.wait(number_features(source, &names));
        let mut columns = vec![0; places.len()];
        places
            .into_iter()
            .zip(&numbers)
            .for_each(|(place, &number)| columns[place as usize] = number);
        let comm = source.context.comm();
        let ranks = source
            .context
            .wait(order::ranks(comm, rows.iter().map(|it| it.1.as_bytes()).collect()));
        for ((number, _, row), rank) in rows.iter_mut().zip(ranks) {
            *number = rank;
            row.iter_mut().for_each(|(column, _)| *column = columns[*column as usize]);
            row.sort_unstable();
        }
        let [height] = source.context.wait(comm.all_reduce([rows.len()]));
        Self { rows, features: numbers.into_iter().zip(names).collect(), height, width }
    }

    /// Writes each entry as its row, column and value. Indices start at 1.
    fn write_entries(&self, source: &SinkRows<'_>, output: &mut dyn Output) {
        let own: usize = self.rows.iter().map(|(_, _, row)| row.len()).sum();
        let entries = source.context.all_gather(own)[source.team()].iter().sum();
        let matrix = Some(MatrixSize { rows: self.height, columns: self.width, entries });
        let kinds = [Kind::Integer; 3];
        output.columns(Columns {
            matrix,
            ..Columns::new(["row", "column", "value"].map(String::from).into(), kinds.into(), 2)
        });
        source.write_own(output, (&kinds, 1), &self.rows, |(number, _, row), rows| {
            let entries = row.iter().map(|&(column, count)| (i64::from(column) + 1, count));
            for (column, count) in entries.chain(row.is_empty().then_some((0, 0))) {
                [i64::from(*number) + 1, column, count]
                    .into_iter()
                    .for_each(|cell| rows.integer(cell));
            }
        });
    }

    /// Every worker gets each batch of rows, and writes their products with its own.
    fn write_gram(&self, source: &SinkRows<'_>, output: &mut dyn Output) {
        let mut holders = HashMap::<u32, Vec<(usize, i64)>>::new();
        for (at, (_, _, row)) in self.rows.iter().enumerate() {
            row.iter()
                .for_each(|&(column, count)| holders.entry(column).or_default().push((at, count)));
        }
        let size = (BATCH / self.height.max(1)).max(64);
        let mut rest = &self.rows[..];
        for end in (1..=self.height.div_ceil(size)).map(|batch| batch * size) {
            let own = rest
                .split_off(..rest.partition_point(|row| (row.0 as usize) < end))
                .unwrap_or_default();
            let mut batch = source.context.all_gather(own.to_vec()).concat();
            batch.sort_unstable_by_key(|row| row.0);
            source.write_own(
                output,
                (&[Kind::Term, Kind::Term, Kind::Integer], 2),
                batch,
                |(_, entity, row), rows| {
                    let mut products = vec![0i64; self.rows.len()];
                    for (column, ours) in row {
                        for &(other, theirs) in holders.get(&column).into_iter().flatten() {
                            products[other] =
                                products[other].saturating_add(ours.saturating_mul(theirs));
                        }
                    }
                    let entity = rows.keep(entity.as_bytes());
                    for ((_, other, _), product) in
                        self.rows.iter().zip(products).filter(|(_, product)| *product != 0)
                    {
                        rows.kept(entity);
                        rows.text(other.as_bytes());
                        rows.integer(product);
                    }
                },
            );
        }
    }
}

/// The place of each of this worker's `names` among the distinct names of all workers, and the number of those.
async fn number_features(source: &SinkRows<'_>, names: &[String]) -> (Vec<u32>, usize) {
    let comm = source.context.comm();
    let owner = |hash: &u64| *hash as usize % comm.peers();
    let hashes = Vec::from_iter(names.iter().map(|name| hash(name.as_bytes())));
    let own: HashMap<u64, String> = comm
        .route(hashes.iter().copied().zip(names.iter().cloned()), |it| owner(&it.0))
        .await
        .into_iter()
        .collect();
    // With a letter in front, no name is ordered as a number.
    let mut texts = TextList::default();
    own.values().for_each(|name| texts.push(format!("f{name}").as_bytes()));
    let ranks: HashMap<u64, u32> =
        own.keys().copied().zip(order::ranks(comm, texts).await).collect();
    let [count] = comm.all_reduce([ranks.len()]).await;
    (comm.ask(&hashes, owner, |hash| ranks[&hash]).await, count)
}
