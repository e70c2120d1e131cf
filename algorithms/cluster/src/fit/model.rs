//! A fitted model, and its text as a config.

use toml::{Table, Value};

use crate::record::Weighting;

/// The classes of the terms of a vocabulary.
pub const VOCABULARY: [&str; 8] = [
    "rdfs:Class",
    "owl:Class",
    "rdf:Property",
    "owl:ObjectProperty",
    "owl:DatatypeProperty",
    "owl:AnnotationProperty",
    "rdfs:Datatype",
    "owl:Ontology",
];

/// Keys of a config, in the order in which they are written.
pub type Keys = Vec<(&'static str, Value)>;

pub struct Model {
    /// How many entities it was fitted to.
    pub entities: usize,
    pub sources: Vec<SourceModel>,
    /// Whether entities of other sources may be duplicates.
    pub has_duplicates: bool,
    pub fields: Vec<FieldModel>,
    pub blockings: Vec<Keys>,
    pub threshold: f64,
    pub link_bonus: f64,
    /// How the numbers came about, for the reader of the config.
    pub basis: String,
}

pub struct SourceModel {
    pub name: String,
    /// Whether the name is a prefix of its entities, and not their host or their file.
    pub is_namespace: bool,
    pub entities: usize,
    pub has_duplicates: bool,
}

pub struct FieldModel {
    pub name: String,
    /// Its paths and its measure.
    pub keys: Keys,
    /// The predicates that a tenth of the entities have.
    pub common: Vec<String>,
    pub weighting: Weighting,
    /// What to use if there are too few matches to estimate from.
    pub guess: Weighting,
}

/// `share` with three decimals.
fn rounded(share: f64) -> Value {
    ((share * 1e3).round() / 1e3).into()
}

impl Model {
    /// A config with the user's `own` keys, and those of the model that they leave open.
    pub fn to_toml(&self, own: Table) -> String {
        let line = |key: &str, value: &Value| format!("{key} = {value}\n");
        let mut text = format!("# Fitted by `tripletide cluster`. {}\n\n", self.basis);
        text.extend(own.iter().map(|(key, value)| line(key, value)));
        let is_one_to_one =
            !self.has_duplicates && self.sources.iter().all(|source| !source.has_duplicates);
        let keys: Keys = vec![
            ("entities", (self.entities.clamp(1, u32::MAX as usize) as i64).into()),
            ("merge_threshold", rounded(self.threshold)),
            ("link_bonus", rounded(self.link_bonus)),
            ("compare", if is_one_to_one { "closest" } else { "mean" }.into()),
            ("duplicates", self.has_duplicates.into()),
            ("vocabulary", VOCABULARY.to_vec().into()),
        ];
        text.extend(
            keys.iter()
                .filter(|(key, _)| !own.contains_key(*key))
                .map(|(key, value)| line(key, value)),
        );

        let source = |source: &SourceModel| {
            let mut keys: Keys = vec![("name", source.name.as_str().into())];
            keys.extend(
                source
                    .is_namespace
                    .then(|| ("prefixes", vec![format!("<{}>", source.name)].into())),
            );
            let is_special =
                source.has_duplicates != self.has_duplicates && !own.contains_key("duplicates");
            keys.extend(is_special.then(|| ("duplicates", source.has_duplicates.into())));
            keys
        };
        let field = |FieldModel { name, keys, weighting, .. }: &FieldModel| {
            let Weighting { weight, missing, conflict } = *weighting;
            let numbers = [("weight", Some(weight)), ("missing", missing), ("conflict", conflict)];
            let numbers =
                numbers.into_iter().filter_map(|(key, number)| Some((key, rounded(number?))));
            [("name", name.as_str().into())]
                .into_iter()
                .chain(keys.iter().cloned())
                .chain(numbers)
                .collect()
        };
        let lists: [(&str, Vec<Keys>); 3] = [
            ("sources", self.sources.iter().map(source).collect()),
            ("fields", self.fields.iter().map(field).collect()),
            ("blocking", self.blockings.clone()),
        ];
        for (list, tables) in lists.iter().filter(|(list, _)| !own.contains_key(*list)) {
            for keys in tables {
                text += &format!("\n[[{list}]]\n");
                text.extend(keys.iter().map(|(key, value)| line(key, value)));
            }
        }
        text
    }
}
