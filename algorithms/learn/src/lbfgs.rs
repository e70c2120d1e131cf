//! L-BFGS with a backtracking line search, in single precision and without allocating in a step.

use std::collections::VecDeque;

use multiversion::multiversion;

/// Eight numbers, which are worked on together. Sums over them have a fixed order, so they are the same on any processor.
pub type Lanes = [f32; 8];

const MOST_STEPS: usize = 200;
/// The number of correction pairs that are kept.
const MEMORY: usize = 6;

/// A step, the change in the gradient that it caused, and their inner product.
struct Correction {
    step: Vec<Lanes>,
    change: Vec<Lanes>,
    product: f32,
}

/// Moves `point` downhill until a step gains less than the share `tolerance`. `loss` returns the value at a point, and sets its gradient.
pub fn minimise(
    point: &mut Vec<Lanes>,
    tolerance: f64,
    mut loss: impl FnMut(&[Lanes], &mut [Lanes]) -> f64,
) {
    let zeros = || vec![[0.0; 8]; point.len()];
    let [mut gradient, mut direction, mut next, mut next_gradient] = [(); 4].map(|()| zeros());
    let mut spare = Vec::from_iter((0..=MEMORY).map(|_| Correction {
        step: zeros(),
        change: zeros(),
        product: 0.0,
    }));
    let mut history = VecDeque::new();
    let mut value = loss(point, &mut gradient);
    for _ in 0..MOST_STEPS {
        set_direction(&mut direction, &gradient, &history);
        let gain = f64::from(dot(&direction, &gradient));
        let mut length = 1.0;
        let lower = loop {
            next.copy_from_slice(point);
            add_scaled(&mut next, &direction, -length as f32);
            let there = loss(&next, &mut next_gradient);
            if there <= value - 1e-4 * length * gain {
                break there;
            } else if length < 1e-6 {
                return;
            }
            length /= 2.0;
        };
        let mut new = spare.pop().expect("there is one more than the history holds");
        for (difference, after, before) in
            [(&mut new.step, &next, &*point), (&mut new.change, &next_gradient, &gradient)]
        {
            difference.copy_from_slice(after);
            add_scaled(difference, before, -1.0);
        }
        new.product = dot(&new.step, &new.change);
        if new.product > 1e-12 {
            history.push_back(new)
        } else {
            spare.push(new)
        }
        spare.extend(history.drain(..history.len().saturating_sub(MEMORY)));
        std::mem::swap(point, &mut next);
        std::mem::swap(&mut gradient, &mut next_gradient);
        if std::mem::replace(&mut value, lower) - lower <= tolerance * lower {
            return;
        }
    }
}

/// The two-loop recursion.
fn set_direction(direction: &mut [Lanes], gradient: &[Lanes], history: &VecDeque<Correction>) {
    direction.copy_from_slice(gradient);
    let mut shares = [0.0; MEMORY];
    for (it, share) in history.iter().zip(&mut shares).rev() {
        *share = dot(&it.step, direction) / it.product;
        add_scaled(direction, &it.change, -*share);
    }
    let first = || 1.0 / dot(gradient, gradient).sqrt().max(1.0);
    let scale = history.back().map_or_else(first, |it| it.product / dot(&it.change, &it.change));
    direction.as_flattened_mut().iter_mut().for_each(|number| *number *= scale);
    for (it, share) in history.iter().zip(shares) {
        add_scaled(direction, &it.step, share - dot(&it.change, direction) / it.product);
    }
}

#[multiversion(targets("x86_64+avx2"))]
pub fn dot(a: &[Lanes], b: &[Lanes]) -> f32 {
    // Four sums hide the latency of an addition.
    let mut sums = [[0.0; 8]; 4];
    let [(a, a_rest), (b, b_rest)] = [a, b].map(<[Lanes]>::as_chunks::<4>);
    let mut add = |a: &[Lanes], b: &[Lanes]| {
        for ((sums, a), b) in sums.iter_mut().zip(a).zip(b) {
            (0..8).for_each(|lane| sums[lane] += a[lane] * b[lane]);
        }
    };
    a.iter().zip(b).for_each(|(a, b)| add(a, b));
    add(a_rest, b_rest);
    sums.as_flattened().iter().sum()
}

#[multiversion(targets("x86_64+avx2"))]
pub fn add_scaled(to: &mut [Lanes], direction: &[Lanes], factor: f32) {
    to.as_flattened_mut()
        .iter_mut()
        .zip(direction.as_flattened())
        .for_each(|(to, by)| *to += factor * by);
}
