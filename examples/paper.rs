//! Reproduces Roebber (2019), *Ephemeris errors and the gravitational wave signal*.
//!
//! `cargo run --release --example paper` prints Markdown tables. With a path after `--`, it also
//! writes the metrics of every draw there as CSV, for plots of your own.

use std::error::Error;
use std::io::{self, Write};

use ptamodes::coupling::{Coupling, Harmonics};
use ptamodes::simulation::Sky;
use ptamodes::sky::Direction;

type Outcome<T = ()> = Result<T, Box<dyn Error>>;

const DRAWS: u64 = 1000;
const SKIES: [(Sky, &str); 2] = [(Sky::Uniform, "uniform"), (Sky::Galaxy, "galaxy")];
const POOR_WEIGHT: f64 = 0.05;

/// So many pulsars of weight 1, and so many of [`POOR_WEIGHT`].
#[derive(Clone, Copy)]
struct Mix(usize, usize);

const MIXED: Mix = Mix(10, 90);

impl Mix {
    fn name(self) -> String {
        if self.1 == 0 { self.0.to_string() } else { format!("{} good + {} poor", self.0, self.1) }
    }

    /// Over the first pulsars of `sky`.
    fn couple(self, sky: &[Direction]) -> Outcome<Coupling> {
        let weights = [vec![1.0; self.0], vec![POOR_WEIGHT; self.1]].concat();
        let pulsars: Vec<_> = sky.iter().copied().zip(weights).collect();
        Ok(Coupling::new(&pulsars, &Harmonics::default())?)
    }

    fn over(self, draws: &[Vec<Direction>]) -> Outcome<Vec<Coupling>> {
        draws.iter().map(|sky| self.couple(sky)).collect()
    }
}

/// Each sky's name, and its draws of 100 pulsars.
type Draws = [(&'static str, Vec<Vec<Direction>>); 2];

fn main() -> Outcome {
    let draws = SKIES.map(|(sky, name)| (name, (1..=DRAWS).map(|seed| sky.draw(100, seed)).collect()));
    let (mut text, mut csv) = (Vec::new(), Vec::new());
    toy_arrays(&mut text, &draws)?;
    distributions(&mut text, &mut csv, &draws)?;
    typical_matrices(&mut text, &draws)?;
    bounds(&mut text, &draws)?;
    if let Some(path) = std::env::args_os().nth(1) {
        std::fs::write(path, csv)?;
    }
    match io::stdout().write_all(&text) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}

fn toy_arrays(out: &mut impl Write, draws: &Draws) -> Outcome {
    writeln!(out, "# The six toy arrays")?;
    for (name, skies) in draws {
        for mix in [Mix(10, 0), MIXED, Mix(100, 0)] {
            let coupling = mix.couple(&skies[0])?;
            writeln!(out, "\n## {name}, {} pulsars\n", mix.name())?;
            matrix(out, &coupling.matrix())?;
            let values: Vec<_> = coupling.eigenvalues().into_iter().map(figure).collect();
            writeln!(out, "\nEigenvalues: {}", values.join(", "))?;
        }
    }
    Ok(())
}

fn distributions(out: &mut impl Write, csv: &mut impl Write, draws: &Draws) -> Outcome {
    writeln!(out, "\n# Over {DRAWS} draws: median (5 % to 95 %)\n")?;
    writeln!(
        out,
        "| Sky | Pulsars | Condition number | Worst coupling | Worst past 0.5 | Typical coupling |"
    )?;
    writeln!(out, "|{}", " --- |".repeat(6))?;
    writeln!(csv, "sky,good,poor,seed,condition_number,min_eigenvalue,max_coupling,signal_retained")?;
    for (name, skies) in draws {
        for mix in [8, 9, 10, 20, 50, 100].map(|count| Mix(count, 0)).into_iter().chain([MIXED]) {
            let (mut conditions, mut worst, mut terms) = (Vec::new(), Vec::new(), Vec::new());
            for (coupling, seed) in mix.over(skies)?.iter().zip(1..) {
                let (metrics, k) = (coupling.metrics(), coupling.matrix());
                conditions.extend(metrics.condition_number);
                worst.extend(metrics.max_coupling);
                terms.extend(k[..4].iter().flat_map(|row| &row[4..]).map(|term| term.abs()));
                let cells = [
                    metrics.condition_number,
                    metrics.min_eigenvalue,
                    metrics.max_coupling,
                    metrics.signal_retained,
                ]
                .map(|value| value.map_or(String::new(), |value| value.to_string()));
                writeln!(csv, "{name},{},{},{seed},{}", mix.0, mix.1, cells.join(","))?;
            }
            let past = 100.0 * worst.iter().filter(|term| **term > 0.5).count() as f64 / DRAWS as f64;
            let condition = if conditions.is_empty() { "singular".to_owned() } else { spread(conditions) };
            let (count, worst, typical) = (mix.name(), spread(worst), quantile(terms, 0.5));
            writeln!(out, "| {name} | {count} | {condition} | {worst} | {past:.1} % | {typical:.2} |")?;
        }
    }
    Ok(())
}

fn typical_matrices(out: &mut impl Write, draws: &Draws) -> Outcome {
    writeln!(out, "\n# The median size of each term of K, for 20 pulsars")?;
    let labels = Harmonics::default().labels();
    for (name, skies) in draws {
        let matrices: Vec<_> = Mix(20, 0).over(skies)?.iter().map(Coupling::matrix).collect();
        let median = |i: usize, j: usize| quantile(matrices.iter().map(|k| k[i][j].abs()).collect(), 0.5);
        let typical: Vec<Vec<_>> = (0..9).map(|i| (0..9).map(|j| median(i, j)).collect()).collect();
        writeln!(out, "\n## {name}\n")?;
        matrix(out, &typical)?;
        let pairs = (0..4).flat_map(|n| (4..9).map(move |q| (n, q)));
        let (n, q) = pairs.max_by(|a, b| typical[a.0][a.1].total_cmp(&typical[b.0][b.1])).ok_or("no pair")?;
        let weakest = (4..9).min_by(|&a, &b| typical[a][a].total_cmp(&typical[b][b])).ok_or("no mode")?;
        writeln!(out, "\nStrongest coupling: {} with {}, at {:.2}.", labels[n], labels[q], typical[n][q])?;
        writeln!(out, "Worst-sampled quadrupole mode: {}.", labels[weakest])?;
    }
    Ok(())
}

/// Weyl's bounds on the smallest eigenvalue of good and poor pulsars together.
fn bounds(out: &mut impl Write, draws: &Draws) -> Outcome {
    writeln!(out, "\n# The smallest eigenvalue of {} pulsars: medians\n", MIXED.name())?;
    writeln!(out, "| Sky | Good alone | Lower bound | Mixed | Upper bound | Draws within the bounds |")?;
    writeln!(out, "|{}", " --- |".repeat(6))?;
    let poor_share = POOR_WEIGHT * MIXED.1 as f64 / (POOR_WEIGHT * MIXED.1 as f64 + MIXED.0 as f64);
    for (name, skies) in draws {
        let mut rows = Vec::new();
        for sky in skies {
            let good = Mix(MIXED.0, 0).couple(sky)?.eigenvalues()[8];
            let poor = Mix(0, MIXED.1).couple(&sky[MIXED.0..])?.eigenvalues();
            let bound = |poor: f64| (1.0 - poor_share) * good + poor_share * poor;
            rows.push([good, bound(poor[8]), MIXED.couple(sky)?.eigenvalues()[8], bound(poor[0])]);
        }
        let within = rows.iter().filter(|[_, lower, mixed, upper]| (lower..=upper).contains(&mixed)).count();
        let medians = [0, 1, 2, 3].map(|at| figure(quantile(rows.iter().map(|row| row[at]).collect(), 0.5)));
        writeln!(out, "| {name} | {} | {within} of {DRAWS} |", medians.join(" | "))?;
        if within < rows.len() {
            return Err(format!("only {within} {name} draws keep within the paper's bounds").into());
        }
    }
    Ok(())
}

fn matrix(out: &mut impl Write, rows: &[Vec<f64>]) -> Outcome {
    let labels = Harmonics::default().labels();
    writeln!(
        out,
        "|        |{}",
        labels.iter().map(|label| format!(" {:>6} |", label.to_string())).collect::<String>()
    )?;
    writeln!(out, "|{}", " -----: |".repeat(labels.len() + 1))?;
    for (label, row) in labels.iter().zip(rows) {
        let cells: String = row.iter().map(|value| format!(" {value:6.2} |")).collect();
        writeln!(out, "| {:>6} |{cells}", label.to_string())?;
    }
    Ok(())
}

fn quantile(mut values: Vec<f64>, share: f64) -> f64 {
    values.sort_by(f64::total_cmp);
    values[((values.len() - 1) as f64 * share).round() as usize]
}

fn spread(values: Vec<f64>) -> String {
    let [low, middle, high] = [0.05, 0.5, 0.95].map(|share| figure(quantile(values.clone(), share)));
    format!("{middle} ({low} to {high})")
}

/// Two significant figures.
fn figure(value: f64) -> String {
    let rounded = format!("{value:.1e}");
    match rounded.parse::<f64>() {
        Ok(value) if (1e-3..1e5).contains(&value) => {
            format!("{value:.*}", (1.0 - value.log10().floor()).max(0.0) as usize)
        }
        _ => rounded,
    }
}
