//! The part of a page about entity clusters.

use tripletide_cluster::Overview;

use super::page::{escape, frame, grouped, histogram, tiles};

/// A page of its own.
pub fn page(title: &str, overview: &Overview) -> String {
    let sizes = || overview.sizes.iter();
    let counts = [
        ("entities", sizes().map(|(size, count)| size * count).sum::<i64>()),
        ("clusters", sizes().map(|(_, count)| count).sum()),
        (
            "with two or more members",
            sizes().filter(|(size, _)| *size > 1).map(|(_, count)| count).sum(),
        ),
    ];
    frame(title, &format!("{}\n{}", tiles(&counts), section(overview)))
}

pub fn section(overview: &Overview) -> String {
    let rows = overview.largest.iter().map(|(size, members)| {
        let member = |(name, values): &(String, String)| {
            let shown = if values.is_empty() { name } else { values };
            format!(r#"<div title="{}"><bdi>{}</bdi></div>"#, escape(name, 500), escape(shown, 200))
        };
        format!(
            "<tr><td class=\"members\">{}</td><td>{}</td></tr>\n",
            String::from_iter(members.iter().map(member)),
            grouped(*size as i64)
        )
    });
    format!(
        r#"<div class="pair">
<section><h2>Cluster sizes</h2><p>Clusters by their number of entities. Bars are logarithmic.</p>{sizes}</section>
<section><h2>Scores</h2><p>Sampled entities by the score of their best candidate: blue if they are merged, grey if they are alone.</p>{scores}</section>
</div>
<section class="communities"><h2>Largest clusters</h2><p>Each with its first members and its size.</p><table>{largest}</table></section>
"#,
        sizes = histogram(&overview.sizes),
        scores = scores(overview),
        largest = String::from_iter(rows),
    )
}

/// A histogram of the scores, with a line at the threshold.
fn scores(Overview { scores, threshold, .. }: &Overview) -> String {
    const HEIGHT: f64 = 110.0;
    const FLOOR: f64 = 130.0;
    let x = |score: f64| 15.0 + 400.0 * score;
    let most = scores.iter().map(|[alone, merged]| alone + merged).fold(1, i64::max) as f64;
    let mut svg = String::from(r#"<svg viewBox="0 0 430 150" role="img">"#);
    for (bin, counts @ [alone, merged]) in scores.iter().enumerate() {
        let [low, high] = counts.map(|count| HEIGHT * count as f64 / most);
        let left = x(bin as f64 / 20.0) + 1.0;
        svg += &format!(
            r#"<g><title>{alone} alone, {merged} merged</title><path d="M{left} {FLOOR}h18v-{low:.1}h-18z"/><path class="c0" d="M{left} {:.1}h18v-{high:.1}h-18z"/></g>"#,
            FLOOR - low
        );
    }
    for tick in [0.0, 0.25, 0.5, 0.75, 1.0] {
        svg += &format!(r#"<text x="{}" y="144">{tick}</text>"#, x(tick));
    }
    let at = x(*threshold);
    svg + &format!(
        r#"<g class="top"><path class="c3" d="M{at:.1} 16h1.5V{FLOOR}h-1.5z"/><text x="{:.1}" y="11">threshold {threshold}</text></g></svg>"#,
        at.clamp(50.0, 380.0)
    )
}
