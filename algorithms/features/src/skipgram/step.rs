//! The inner loop of skip-gram: steps of gradient descent with negative sampling.
//!
//! Vectors are runs of eight lanes, padded with zeros. Each lane is summed in a fixed order, so the result is the same
//! on any processor.

use multiversion::multiversion;
use prefetch_index::prefetch_index;

use crate::random::Random;

pub type Lanes = [f32; 8];

pub const NEGATIVES: usize = 5;
/// This many pairs share their negative samples, which then stay in the cache.
const GROUP: usize = 16;

/// Trains on `pairs` of rows of `words` and `contexts`, each of `width` lanes. Negative samples are drawn from the rows in `noise`.
#[multiversion(targets("x86_64+avx2"))]
pub fn train(
    [words, contexts]: [&mut [Lanes]; 2],
    width: usize,
    pairs: &[[u32; 2]],
    (noise, random): (&[u32], &mut Random),
    rate: f32,
) {
    let mut draw = || {
        std::array::from_fn::<_, NEGATIVES, _>(|_| {
            noise[random.below(noise.len())] as usize * width
        })
    };
    let mut next = draw();
    for (first, group) in (0..).step_by(GROUP).zip(pairs.chunks(GROUP)) {
        let [a, b, c, d, e] = std::mem::replace(&mut next, draw());
        next.iter().for_each(|&start| fetch(contexts, start, width));
        for (at, &[word, context]) in (first..).zip(group) {
            if let Some(&[word, context]) = pairs.get(at + 3) {
                fetch(words, word as usize * width, width);
                fetch(contexts, context as usize * width, width);
            }
            let own = &mut words[word as usize * width..][..width];
            let starts = [context as usize * width, a, b, c, d, e];
            let errors = errors(own, contexts, starts, rate);
            for (lanes, own) in own.iter_mut().enumerate() {
                let before = *own;
                let mut after = before;
                for (start, error) in starts.into_iter().zip(errors) {
                    let theirs = &mut contexts[start + lanes];
                    after = add(after, error, *theirs);
                    *theirs = add(*theirs, error, before);
                }
                *own = after;
            }
        }
    }
}

/// Moves only `own`, towards the context at the first of `starts` and away from the others.
pub fn fold_in(own: &mut [Lanes], contexts: &[Lanes], starts: [usize; 1 + NEGATIVES], rate: f32) {
    for (start, error) in starts.into_iter().zip(errors(own, contexts, starts, rate)) {
        own.iter_mut()
            .zip(&contexts[start..])
            .for_each(|(own, theirs)| *own = add(*own, error, *theirs));
    }
}

/// The gradient for each context, times the `rate`. A negative sample that is the true context has none.
#[inline(always)]
fn errors(
    own: &[Lanes],
    contexts: &[Lanes],
    starts: [usize; 1 + NEGATIVES],
    rate: f32,
) -> [f32; 1 + NEGATIVES] {
    let mut products = [0.0; 8];
    for (product, start) in products.iter_mut().zip(starts) {
        let mut sums = [0.0; 8];
        for (ours, theirs) in own.iter().zip(&contexts[start..][..own.len()]) {
            (0..8).for_each(|lane| sums[lane] += ours[lane] * theirs[lane]);
        }
        let halves: [f32; 4] = std::array::from_fn(|lane| sums[lane] + sums[lane + 4]);
        *product = (halves[0] + halves[2]) + (halves[1] + halves[3]);
    }
    let mut beliefs = [0.0; 8];
    (0..8).for_each(|lane| beliefs[lane] = sigmoid(products[lane]));
    std::array::from_fn(|at| match at {
        0 => rate * (1.0 - beliefs[0]),
        _ if starts[at] == starts[0] => 0.0,
        _ => -rate * beliefs[at],
    })
}

/// The logistic function to within 0.001, by a Padé approximant of `tanh`.
#[inline(always)]
fn sigmoid(x: f32) -> f32 {
    let half = (x / 2.0).clamp(-3.64, 3.64);
    let square = half * half;
    0.5 + 0.5 * half * (945.0 + square * (105.0 + square))
        / (945.0 + square * (420.0 + 15.0 * square))
}

#[inline(always)]
fn add(mut to: Lanes, factor: f32, lanes: Lanes) -> Lanes {
    (0..8).for_each(|lane| to[lane] += factor * lanes[lane]);
    to
}

#[inline(always)]
fn fetch(rows: &[Lanes], start: usize, width: usize) {
    (start..start + width).step_by(2).for_each(|at| prefetch_index(rows, at));
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_sigmoid_is_near_the_logistic_function() {
        for x in (-200..200).map(|tenths| tenths as f32 / 10.0) {
            assert!((super::sigmoid(x) - 1.0 / (1.0 + (-x).exp())).abs() < 1e-3, "{x}");
        }
    }
}
