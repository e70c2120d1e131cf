//! The media types of requests and responses.

use axum::http::{HeaderMap, HeaderName, StatusCode, Uri, header};
use axum::response::{IntoResponse, Response};

use super::Failure;
use crate::{Batches, OutputFormat};

/// Says which epoch a response is of.
pub const EPOCH: HeaderName = HeaderName::from_static("tripletide-epoch");
const JSON: &str = "application/json";

/// A media type, with the format that gives it. JSON Lines as `application/json` become one array.
pub type Offer = (&'static str, OutputFormat);

/// Each list starts with its default.
pub const OF_RESULTS: &[Offer] = &[
    (JSON, OutputFormat::Jsonl),
    ("application/x-ndjson", OutputFormat::Jsonl),
    ("application/jsonl", OutputFormat::Jsonl),
    ("text/csv", OutputFormat::Csv),
    ("text/tab-separated-values", OutputFormat::Tsv),
    ("application/vnd.apache.parquet", OutputFormat::Parquet),
    ("application/n-triples", OutputFormat::Nt),
    ("text/turtle", OutputFormat::Nt),
    ("application/sparql-results+json", OutputFormat::Srj),
    ("application/sparql-results+xml", OutputFormat::Srx),
];
pub const OF_SOLUTIONS: &[Offer] = &[
    ("application/sparql-results+json", OutputFormat::Srj),
    ("application/sparql-results+xml", OutputFormat::Srx),
    ("text/csv", OutputFormat::SparqlCsv),
    ("text/tab-separated-values", OutputFormat::SparqlTsv),
    ("application/x-ndjson", OutputFormat::Jsonl),
    ("application/xml", OutputFormat::Srx),
];
pub const OF_TRIPLES: &[Offer] = &[
    ("application/n-triples", OutputFormat::Nt),
    ("text/turtle", OutputFormat::Nt),
    ("application/n-quads", OutputFormat::Nt),
    ("text/plain", OutputFormat::Nt),
    ("application/x-ndjson", OutputFormat::Jsonl),
];

/// The offer that the header `Accept` likes best, if it likes any.
pub fn negotiate(headers: &HeaderMap, offers: &[Offer]) -> Option<Offer> {
    let lists = headers.get_all(header::ACCEPT).iter().filter_map(|value| value.to_str().ok());
    let ranges = Vec::from_iter(
        lists.flat_map(|list| list.split(',')).filter(|range| !range.trim().is_empty()),
    );
    if ranges.is_empty() {
        return offers.first().copied();
    }
    // The most specific range that matches an offer gives its quality.
    let quality = |offered: &str| {
        let matching = ranges.iter().filter_map(|range| {
            let mut parts = range.split(';').map(str::trim);
            let name = parts.next()?.to_ascii_lowercase();
            let start = name.trim_end_matches("*/*").trim_end_matches('*');
            let quality =
                parts.find_map(|part| part.strip_prefix("q=")?.parse::<f32>().ok()).unwrap_or(1.0);
            (name == offered || (start != name && offered.starts_with(start)))
                .then_some((start.len(), (1000.0 * quality) as u32))
        });
        matching.max().map_or((0, false), |(length, quality)| (quality, length == offered.len()))
    };
    offers
        .iter()
        .rev()
        .copied()
        .max_by_key(|offer| quality(offer.0))
        .filter(|offer| quality(offer.0).0 > 0)
}

/// The media type of the body, which must be one of `expected`, in UTF-8.
pub fn expect_type(
    headers: &HeaderMap,
    expected: &[&'static str],
) -> Result<&'static str, Failure> {
    let given = headers
        .get(header::CONTENT_TYPE)
        .and_then(|value| value.to_str().ok())
        .unwrap_or_default()
        .to_ascii_lowercase();
    let mut parts = given.split(';').map(str::trim);
    let name = parts.next();
    let is_utf8 = parts
        .filter_map(|part| part.strip_prefix("charset="))
        .all(|charset| charset.trim_matches('"') == "utf-8");
    let found = expected.iter().copied().find(|&it| Some(it) == name && is_utf8);
    found.ok_or_else(|| {
        Failure::new(
            StatusCode::UNSUPPORTED_MEDIA_TYPE,
            format!("send the body in UTF-8, with the Content-Type {}", expected.join(" or ")),
        )
    })
}

/// The names and values of a query string or a form.
pub struct Parameters(Vec<(String, String)>);

impl Parameters {
    pub fn of(uri: &Uri) -> Result<Self, Failure> {
        let mut parameters = Self(Vec::new());
        parameters.add(uri.query().unwrap_or_default().as_bytes()).map(|()| parameters)
    }

    pub fn add(&mut self, form: &[u8]) -> Result<(), Failure> {
        if percent_encoding::percent_decode(form).decode_utf8().is_err() {
            return Err(Failure::bad_request("a parameter is not UTF-8; encode it so"));
        }
        self.0.extend(form_urlencoded::parse(form).into_owned());
        Ok(())
    }

    /// Removes all values of `name`.
    pub fn take_all(&mut self, name: &str) -> Vec<String> {
        self.0.extract_if(.., |(own, _)| own == name).map(|(_, value)| value).collect()
    }

    /// Removes the value of `name`, if it has one.
    pub fn take<T: std::str::FromStr>(&mut self, name: &str) -> Result<Option<T>, Failure> {
        match &self.take_all(name)[..] {
            [] => Ok(None),
            [value] => value.parse().map(Some).map_err(|_| {
                Failure::bad_request(format!("{name} must be a whole number from 0 on"))
            }),
            _ => Err(Failure::bad_request(format!("give {name} only once"))),
        }
    }

    /// Fails if a parameter has not been taken. `known` lists those that would have been.
    pub fn finish(self, known: &str) -> Result<(), Failure> {
        self.0.first().map_or(Ok(()), |(name, _)| {
            Err(Failure::bad_request(format!("there is no parameter `{name}` here; use {known}")))
        })
    }
}

pub fn json(epoch: u64, value: &serde_json::Value) -> Response {
    typed(epoch, JSON, format!("{value}\n").into())
}

fn typed(epoch: u64, media_type: &str, body: Vec<u8>) -> Response {
    let charset = if media_type.starts_with("text/") { "; charset=utf-8" } else { "" };
    ([(header::CONTENT_TYPE, format!("{media_type}{charset}")), (EPOCH, epoch.to_string())], body)
        .into_response()
}

/// The response with `rows`, which must have the form of times of the offer's format.
pub fn table(epoch: u64, rows: Batches, (media_type, format): Offer) -> Result<Response, Failure> {
    let is_long = rows.batches.len() > 1;
    let spell = || if media_type == JSON { Ok(json_array(rows)) } else { rows.into_bytes(format) };
    let body = if is_long { tokio::task::block_in_place(spell) } else { spell() };
    let body = body.map_err(|error| Failure::new(StatusCode::NOT_ACCEPTABLE, error.to_string()))?;
    Ok(typed(epoch, media_type, body))
}

/// An array with an object for each row, on one line.
pub fn json_array(rows: Batches) -> Vec<u8> {
    let lines = rows.into_bytes(OutputFormat::Jsonl).expect("JSON can hold any row");
    let objects =
        lines.trim_ascii_end().iter().map(|&byte| if byte == b'\n' { b',' } else { byte });
    b"[".iter().copied().chain(objects).chain(*b"]").collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_best_liked_offer_wins() {
        for (accept, expected) in [
            ("", Some(JSON)),
            ("*/*", Some(JSON)),
            ("text/html, */*;q=0.8", Some(JSON)),
            ("*/*, Text/CSV", Some("text/csv")),
            ("text/*", Some("text/csv")),
            ("text/csv;q=0.2, text/turtle;charset=utf-8; q=0.5", Some("text/turtle")),
            ("text/*, text/csv;q=0", Some("text/tab-separated-values")),
            ("image/png", None),
        ] {
            let headers = HeaderMap::from_iter([(header::ACCEPT, accept.parse().unwrap())]);
            assert_eq!(negotiate(&headers, OF_RESULTS).map(|offer| offer.0), expected, "{accept}");
        }
    }
}
