//! Averages, most of which a few wild values cannot move.

use nalgebra::Vector3;

/// The standard deviation of a normal distribution, in medians of the absolute deviation.
pub const SIGMA_PER_MEDIAN: f64 = 1.4826;

/// The value that `share` of them lie below; NaN of none.
pub fn quantile(values: impl IntoIterator<Item = f64>, share: f64) -> f64 {
    let mut values: Vec<f64> = values.into_iter().collect();
    let Some(last) = values.len().checked_sub(1) else { return f64::NAN };
    *values.select_nth_unstable_by((last as f64 * share).round() as usize, f64::total_cmp).1
}

pub fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    quantile(values, 0.5)
}

/// The median on each axis.
pub fn middle(vectors: &[Vector3<f64>]) -> Vector3<f64> {
    Vector3::from_fn(|axis, _| median(vectors.iter().map(|vector| vector[axis])))
}

/// The standard deviation, judged by the middle half.
pub fn spread(values: &[f64]) -> f64 {
    let centre = median(values.iter().copied());
    SIGMA_PER_MEDIAN * median(values.iter().map(|value| (value - centre).abs()))
}

pub fn mean(vectors: impl IntoIterator<Item = Vector3<f64>>) -> Vector3<f64> {
    let add = |(sum, count), vector| (sum + vector, count + 1.0);
    let (sum, count) = vectors.into_iter().fold((Vector3::zeros(), 0.0), add);
    sum / count
}

pub fn root_mean_square(values: impl IntoIterator<Item = f64>) -> f64 {
    let add = |(sum, count), value: f64| (sum + value * value, count + 1.0);
    let (sum, count) = values.into_iter().fold((0.0, 0.0), add);
    f64::sqrt(sum / count)
}
