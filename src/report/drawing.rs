//! Draws the top vertices and their neighbours as SVG, with the Fruchterman-Reingold force-directed
//! layout.

use super::facts::{DRAWN, Facts};
use super::page::escape;

const SIZE: [f64; 2] = [760.0, 500.0];
/// Room for a label beside the outermost vertices.
const MARGIN: [f64; 2] = [75.0, 30.0];
const STEPS: u32 = 500;

type Point = [f64; 2];

pub fn render(facts: &Facts) -> String {
    let top = &facts.ranks[..DRAWN.min(facts.ranks.len())];
    let mut names: Vec<&str> = top.iter().map(|(name, _)| name.as_str()).collect();
    let mut edges = Vec::new();
    for [from, predicate, to] in facts.edges.iter().filter(|[from, _, to]| from != to) {
        let [from, to] = [from, to].map(|name| {
            names.iter().position(|known| known == name).unwrap_or_else(|| {
                names.push(name);
                names.len() - 1
            })
        });
        edges.push(([from, to], predicate));
    }
    let points = place(names.len(), &edges.iter().map(|(ends, _)| *ends).collect::<Vec<_>>());
    let radius = |vertex: usize| {
        top.get(vertex).map_or(3.5, |(_, rank)| 5.0 + 11.0 * (rank / top[0].1).sqrt())
    };
    let lines = edges.iter().map(|&([from, to], predicate)| {
        let [x1, y1] = points[from];
        let [x, y] = points[to];
        let short = (radius(to) + 1.0) / (x - x1).hypot(y - y1).max(1.0);
        let x2 = x - (x - x1) * short;
        let y2 = y - (y - y1) * short;
        let title = escape(predicate, 500);
        format!("<line x1=\"{x1:.0}\" y1=\"{y1:.0}\" x2=\"{x2:.0}\" y2=\"{y2:.0}\" marker-end=\"url(#tip)\"><title>{title}</title></line>\n")
    });
    // The label of a blank node tells a reader nothing.
    let called = |vertex, name| {
        Some(facts.call(name))
            .filter(|text| vertex < top.len() || !text.starts_with("_:"))
            .unwrap_or_default()
    };
    let vertices = names.iter().enumerate().rev().map(|(vertex, name)| {
        let [x, y] = points[vertex];
        let radius = radius(vertex);
        let class = facts.colour(name) + if vertex < top.len() { " top" } else { "" };
        let title = escape(name, 500);
        let label = escape(&called(vertex, name), 24);
        let below = y + radius + 11.0;
        format!("<g class=\"{class}\"><title>{title}</title><circle cx=\"{x:.0}\" cy=\"{y:.0}\" r=\"{radius:.1}\"/><text x=\"{x:.0}\" y=\"{below:.0}\">{label}</text></g>\n")
    });
    format!(
        "<svg viewBox=\"0 0 {} {}\" role=\"img\" aria-label=\"The top vertices and their neighbours\">\
         <marker id=\"tip\" viewBox=\"0 0 8 8\" refX=\"8\" refY=\"4\" markerWidth=\"7\" markerHeight=\"7\" orient=\"auto\"><path d=\"M0 1L8 4L0 7z\"/></marker>\n{}</svg>",
        SIZE[0],
        SIZE[1],
        lines.chain(vertices).collect::<String>()
    )
}

/// Lays out the vertices. Edges attract, all vertices repel each other, and a pull towards the
/// centre keeps disconnected parts together.
fn place(count: usize, edges: &[[usize; 2]]) -> Vec<Point> {
    let spiral = |n: f64| [(2.4 * n).cos(), (2.4 * n).sin()].map(|axis| axis * (n + 1.0).sqrt());
    let mut points: Vec<Point> = (0..count).map(|vertex| spiral(vertex as f64)).collect();
    for step in 0..STEPS {
        let mut forces: Vec<Point> =
            points.iter().map(|point| point.map(|axis| -0.9 * axis)).collect();
        let mut exert = |[a, b]: [usize; 2], by: fn(f64) -> f64| {
            let gap = [0, 1].map(|axis| points[a][axis] - points[b][axis]);
            let factor = by(gap[0].hypot(gap[1]).max(0.01));
            for axis in 0..2 {
                forces[a][axis] += factor * gap[axis];
                forces[b][axis] -= factor * gap[axis];
            }
        };
        for a in 0..count {
            for b in 0..a {
                exert([a, b], |length| 1.0 / length.powi(2));
            }
        }
        for &ends in edges {
            exert(ends, |length| -0.5 * length);
        }
        let heat = 0.6 * (1.0 - f64::from(step) / f64::from(STEPS));
        for (point, force) in points.iter_mut().zip(forces) {
            let scale = (heat / force[0].hypot(force[1])).min(0.2);
            *point = [0, 1].map(|axis| point[axis] + scale * force[axis]);
        }
    }
    for axis in 0..2 {
        let (least, most) =
            points.iter().fold((f64::MAX, f64::MIN), |(l, m), p| (l.min(p[axis]), m.max(p[axis])));
        let scale = (SIZE[axis] - 2.0 * MARGIN[axis]) / (most - least).max(1.0);
        for p in &mut points {
            p[axis] = SIZE[axis] / 2.0 + (p[axis] - (least + most) / 2.0) * scale;
        }
    }
    separate_labels(&mut points);
    points
}

/// Pushes apart vertices whose labels overlap. Labels are wide and flat, so the push is mainly
/// vertical.
fn separate_labels(points: &mut [Point]) {
    const LABEL: [f64; 2] = [125.0, 27.0];
    for _ in 0..STEPS {
        for (a, b) in (0..points.len()).flat_map(|a| (0..a).map(move |b| (a, b))) {
            let gap = [0, 1].map(|axis| points[a][axis] - points[b][axis]);
            if gap[0].abs() < LABEL[0] && gap[1].abs() < LABEL[1] {
                for (vertex, way) in [(a, 1.0), (b, -1.0)] {
                    for (axis, step) in [(0, 0.3), (1, 0.5)] {
                        let moved = points[vertex][axis] + way * step * gap[axis].signum();
                        points[vertex][axis] = moved.clamp(MARGIN[axis], SIZE[axis] - MARGIN[axis]);
                    }
                }
            }
        }
    }
}
