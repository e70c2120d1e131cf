//! The HTML of a report. All text from the graph passes through [`escape`], and none becomes a
//! link.

use super::drawing;
use super::facts::{Facts, Predicate};

const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'";

/// A whole page, with `title` as its heading.
pub fn frame(title: &str, body: &str) -> String {
    format!(
        r#"<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<style>{style}</style>
<h1>{title}</h1>
{body}</html>
"#,
        title = escape(title, 200),
        style = super::STYLE
    )
}

/// A row of counts, each above its name.
pub fn tiles(counts: &[(&str, i64)]) -> String {
    let tile = |&(name, count): &(&str, i64)| format!("<div><b>{}</b>{name}</div>", grouped(count));
    format!(r#"<div class="tiles">{}</div>"#, String::from_iter(counts.iter().map(tile)))
}

/// `clusters` is HTML.
pub fn render(title: &str, facts: &Facts, clusters: &str) -> String {
    let count = |measure: &str| facts.counts.get(measure).copied().unwrap_or(0);
    let tiles = [
        ("triples", count("triples")),
        ("vertices", count("vertices")),
        ("edges", count("edges")),
        ("predicates", count("predicates")),
        ("literal triples", count("literal_triples")),
        ("components", facts.components.iter().map(|(_, count)| count).sum()),
        ("communities", facts.community_count),
        ("isolated vertices", count("isolated_vertices")),
    ];
    let tiles = self::tiles(&tiles);
    let most = |pairs: &[(i64, i64)]| grouped(pairs.last().map_or(0, |(value, _)| *value));
    let shown = match facts.predicates.len() as i64 {
        all if all == count("predicates") => String::new(),
        some => format!("The {some} predicates with the most triples."),
    };
    let body = format!(
        r#"{tiles}
<div class="pair lead">
<section><h2>Highest PageRank</h2><table>{ranks}</table></section>
<section><h2>Around the top vertices</h2><p>The edges among them, and a few other neighbours of each.</p>{drawing}</section>
</div>
<section class="communities"><h2>Largest communities</h2><p>By the Leiden algorithm, each with its size and the members of highest PageRank. The drawing has the same colours.</p><table>{communities}</table></section>
<div class="pair">
<section><h2>Degrees</h2><p>Vertices by their number of edges; the most is {most_edges}. Bars are logarithmic.</p>{degrees}</section>
<section><h2>Component sizes</h2><p>Components by their number of vertices; the largest has {most_members}. Bars are logarithmic.</p>{components}</section>
</div>
{clusters}<h2>Most frequent values</h2><p>{shown}</p>
<div class="cards">{cards}</div>
"#,
        ranks = ranks(facts),
        drawing = drawing::render(facts),
        communities = communities(facts),
        most_edges = most(&facts.degrees),
        most_members = most(&facts.components),
        degrees = histogram(&facts.degrees),
        components = histogram(&facts.components),
        cards = facts.predicates.iter().map(|predicate| card(facts, predicate)).collect::<String>(),
    );
    frame(title, &body)
}

/// The first `most` characters of `text`, escaped for use in an HTML element or attribute.
pub fn escape(text: &str, most: usize) -> String {
    let escaped = text.chars().take(most).map(|c| match c {
        '&' | '<' | '>' | '"' | '\'' => format!("&#{};", c as u32),
        _ if c.is_control() => " ".into(),
        _ => c.into(),
    });
    escaped.chain(text.chars().nth(most).map(|_| "…".into())).collect()
}

/// Formats `number` with thousands separators.
pub fn grouped(number: i64) -> String {
    let digits = number.to_string();
    let groups = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy);
    groups.collect::<Vec<_>>().join(",")
}

/// A table row with a term, a bar whose length is `share` of the full width, and a figure.
fn row(facts: &Facts, term: &str, share: f64, figure: &str) -> String {
    let whole = escape(term, 500);
    let name = escape(&facts.call(term), 120);
    bar_row(&format!(r#"<td class="term" title="{whole}"><bdi>{name}</bdi></td>"#), share, figure)
}

fn bar_row(cell: &str, share: f64, figure: &str) -> String {
    let width = 100.0 * share;
    format!(
        "<tr>{cell}<td class=\"bar\"><i style=\"width:{width:.1}%\"></i></td><td>{figure}</td></tr>\n"
    )
}

fn ranks(facts: &Facts) -> String {
    let rows = facts
        .ranks
        .iter()
        .map(|(vertex, rank)| row(facts, vertex, rank / facts.ranks[0].1, &format!("{rank:.5}")));
    rows.collect()
}

fn communities(facts: &Facts) -> String {
    let rows = facts.communities.iter().enumerate().map(|(colour, (size, members))| {
        let name = |member: &String| {
            format!(
                r#"<bdi title="{}">{}</bdi>"#,
                escape(member, 500),
                escape(&facts.call(member), 60)
            )
        };
        let names = Vec::from_iter(members.iter().map(name)).join(" · ");
        let cell = format!(r#"<td class="term c{colour}">{names}</td>"#);
        bar_row(&cell, *size as f64 / facts.communities[0].0 as f64, &grouped(*size))
    });
    rows.collect()
}

fn card(facts: &Facts, Predicate { name, triples, distinct, values }: &Predicate) -> String {
    let rows = values
        .iter()
        .map(|(value, count)| row(facts, value, *count as f64 / *triples as f64, &grouped(*count)));
    format!(
        "<section><h3 title=\"{}\">{}</h3><p>triples: {}; distinct values: {}</p><table>{}</table></section>\n",
        escape(name, 500),
        escape(&facts.shorten(name), 80),
        grouped(*triples),
        grouped(*distinct),
        rows.collect::<String>()
    )
}

/// A histogram of `(value, count)` pairs, in power-of-two bins. `pairs` must be sorted by value.
pub fn histogram(pairs: &[(i64, i64)]) -> String {
    let bins = pairs.chunk_by(|a, b| a.0.leading_zeros() == b.0.leading_zeros());
    let bins: Vec<_> = bins
        .map(|bin| (bin[0].0, bin[bin.len() - 1].0, bin.iter().map(|pair| pair.1).sum::<i64>()))
        .collect();
    let length = |count: i64| (count as f64).ln_1p();
    let longest = length(bins.iter().map(|bin| bin.2).max().unwrap_or(1));
    let rows = bins.iter().map(|&(least, most, count)| {
        let range = if least == most {
            grouped(least)
        } else {
            format!("{} – {}", grouped(least), grouped(most))
        };
        bar_row(
            &format!("<td class=\"range\">{range}</td>"),
            length(count) / longest,
            &grouped(count),
        )
    });
    format!("<table>{}</table>", rows.collect::<String>())
}
