//! Separable filters on images of floats.

/// Under a kernel of odd length along both axes. The border is repeated.
pub(crate) fn convolved(values: &[f32], width: usize, kernel: &[f32]) -> Vec<f32> {
    let reach = kernel.len() / 2;
    let height = values.len() / width;
    let add = |sums: &mut [f32], weight: f32, values: &[f32]| {
        sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += weight * value)
    };
    let mut result = vec![0.0; values.len()];
    let mut columns = vec![0.0; width + 2 * reach];
    for (y, row) in result.chunks_exact_mut(width).enumerate() {
        columns.fill(0.0);
        for (step, weight) in kernel.iter().enumerate() {
            add(
                &mut columns[reach..reach + width],
                *weight,
                &values[(y + step).saturating_sub(reach).min(height - 1) * width..],
            );
        }
        let [first, last] = [columns[reach], columns[reach + width - 1]];
        columns[..reach].fill(first);
        columns[reach + width..].fill(last);
        kernel.iter().enumerate().for_each(|(step, weight)| add(row, *weight, &columns[step..]));
    }
    result
}
