//! The file format of layouts and models: JSON with a version and a checksum, so that a damaged
//! file is never used.

use serde::Serialize;
use serde::de::DeserializeOwned;
use xxhash_rust::xxh3::xxh3_64;

/// The format version. Every release must be able to read all earlier versions.
const VERSION: u32 = 1;

fn head(kind: &str, body: &str) -> String {
    format!(
        "{{\"tripletide\": \"{kind}\", \"version\": {VERSION}, \"checksum\": \"{:016x}\", \"content\":",
        xxh3_64(body.as_bytes())
    )
}

/// Serialises `content` as a file of the given `kind`, such as `layout` or `model`.
pub fn write(kind: &str, content: &impl Serialize) -> String {
    let body = serde_json::to_string(content).expect("all keys are text");
    format!("{}\n{body}\n}}\n", head(kind, &body))
}

/// Parses the `text` of a file, and checks its kind, version and checksum.
pub fn read<T: DeserializeOwned>(kind: &str, text: &str) -> Result<T, String> {
    let mut lines = text.trim_start_matches('\u{FEFF}').lines();
    let [first, body] = [(); 2].map(|()| lines.next().unwrap_or_default());
    let about: serde_json::Value =
        serde_json::from_str(&format!("{first} 0}}")).unwrap_or_default();
    if about["tripletide"] != kind {
        let option = match kind {
            "layout" => "features --save-layout",
            "embedding" => "walks --save-model",
            _ => "learn --save-model",
        };
        return Err(format!(
            "this is no {kind} as tripletide writes it; give the file of `{option}`, unchanged"
        ));
    } else if about["version"].as_u64() > Some(VERSION.into()) {
        return Err(format!("the {kind} is of a later version; use a newer tripletide"));
    }
    let content = serde_json::from_str(body).ok().filter(|_| first == head(kind, body));
    content.ok_or_else(|| format!("the {kind} is damaged or has been edited; save it again"))
}
