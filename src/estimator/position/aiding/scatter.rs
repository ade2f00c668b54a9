//! Learns how noisy the fixes of a receiver are that does not say.

use arrayvec::ArrayVec;
use nalgebra::SVector;

/// How many fixes are remembered, and how many the first guess counts for.
const MEMORY: f64 = 40.0;
const FIRST_GUESS_WEIGHT: f64 = 2.0;
/// One fix can claim at most this many times the variance so far, and beyond that
/// many times it is a glitch, which teaches nothing.
const CLIP: f64 = 6.0;
const GLITCH: f64 = 40.0;
/// Over more seconds than this, the robot's own manoeuvres hide the noise.
const LONGEST_SPAN: f64 = 4.0;

/// The variance of each fix about the parabola through the three before it. No filter is
/// involved, so a filter that has gone astray cannot talk itself out of trusting the receiver.
#[derive(Clone, Debug)]
pub struct Scatter<const D: usize> {
    recent: ArrayVec<(f64, SVector<f64, D>), 3>,
    variance: f64,
    least: f64,
    weight: f64,
}

impl<const D: usize> Scatter<D> {
    pub fn new(first_sigma: f64, least_sigma: f64) -> Self {
        Self {
            recent: ArrayVec::new(),
            variance: first_sigma.powi(2),
            least: least_sigma.powi(2),
            weight: FIRST_GUESS_WEIGHT,
        }
    }

    /// Takes a fix, and gives the variance of each axis.
    pub fn learn(&mut self, time: f64, value: SVector<f64, D>) -> f64 {
        if self.recent.last().is_some_and(|(latest, _)| time <= *latest) {
            self.recent.clear();
        }
        if self.recent.is_full() {
            let (miss, usual) = (self.miss(time, value), self.variance.max(self.least));
            if time - self.recent[0].0 <= LONGEST_SPAN && miss < GLITCH * usual {
                let variance = miss.min(CLIP * usual);
                self.weight = (self.weight + 1.0).min(MEMORY);
                self.variance += (variance - self.variance) / self.weight;
            }
            self.recent.remove(0);
        }
        self.recent.push((time, value));
        self.variance.max(self.least)
    }

    /// The noise variance that would explain how far Lagrange's extrapolation misses `value`.
    fn miss(&self, time: f64, value: SVector<f64, D>) -> f64 {
        let (mut miss, mut gain) = (value, 1.0);
        for (index, (own, earlier)) in self.recent.iter().enumerate() {
            let others = [1, 2].map(|step| self.recent[(index + step) % 3].0);
            let weight: f64 = others.iter().map(|other| (time - other) / (own - other)).product();
            miss -= earlier * weight;
            gain += weight * weight;
        }
        miss.norm_squared() / (gain * D as f64)
    }
}
