//! Runs of TOAs that need only filing: the fast way in, for long archives.

use super::{Pace, Processor};
use crate::stream::Toa;
use crate::stream::event::{ERRORS_S, RESIDUALS_S};
use crate::time::Mjd;

/// All that some TOAs share: everything but their [`Sample`]s. It serves one processor.
#[derive(Debug)]
pub(crate) struct Template {
    toa: Toa,
    /// Its pulsar's slot, once the processor has found nothing to check in such TOAs.
    slot: Option<usize>,
}

/// A TOA's numbers, and the place of its template.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sample {
    pub(crate) template: u32,
    pub(crate) mjd: Mjd,
    pub(crate) residual_s: f64,
    pub(crate) error_s: f64,
    /// Finite.
    pub(crate) freq_mhz: Option<f64>,
}

impl Sample {
    #[inline]
    pub(crate) fn is_possible(&self) -> bool {
        RESIDUALS_S.contains(&self.residual_s)
            && ERRORS_S.contains(&self.error_s)
            && self.freq_mhz.is_none_or(|freq| freq >= 0.0)
    }
}

impl Template {
    /// `toa` has passed its checks, and has no id.
    pub(crate) fn new(toa: Toa) -> Self {
        Self { toa, slot: None }
    }

    #[inline(always)]
    pub(crate) fn fill(&self, &Sample { mjd, residual_s, error_s, freq_mhz, .. }: &Sample) -> Toa {
        let Toa { pulsar, backend, source, version, position, .. } = &self.toa;
        let (pulsar, backend, source) = (pulsar.clone(), backend.clone(), source.clone());
        let (version, position) = (*version, *position);
        Toa { pulsar, mjd, residual_s, error_s, freq_mhz, backend, source, id: None, version, position }
    }
}

impl Processor {
    /// Takes possible samples as `push` would, for as long as they are of known pulsars, fall in one open
    /// epoch and close none. Gives how many it took.
    pub(crate) fn push_bulk(&mut self, templates: &mut [Template], samples: &[Sample]) -> usize {
        let (registry, grid) = (&self.registry, self.registry.grid);
        let closing = match self.pace {
            Pace::Watermarks => return 0,
            Pace::Ordered => grid.start(grid.epoch(self.closed_before) + 1).plus_ns(grid.lateness_ns),
            Pace::Gathered => grid.to,
        };
        let Some(epoch) = samples.first().map(|sample| grid.epoch(sample.mjd)) else { return 0 };
        let Some(buffer) = self.open.get_mut(&epoch) else { return 0 };
        let window = grid.start(epoch).max(self.closed_before)..grid.start(epoch + 1).min(closing);
        let mut taken = 0;
        for sample in
            samples.iter().take_while(|sample| window.contains(&sample.mjd) && grid.holds(sample.mjd))
        {
            let template = &mut templates[sample.template as usize];
            if template.slot.is_none() {
                template.slot = registry.known_slot(&template.toa.pulsar).filter(|&slot| {
                    let pulsar = &registry.pulsars()[slot];
                    pulsar.selected && pulsar.noise.white_noise(template.toa.backend.as_deref()).is_ok()
                });
            }
            let Some(slot) = template.slot else { break };
            buffer.toas_of(slot).extend(std::iter::once_with(|| template.fill(sample)));
            taken += 1;
        }
        self.counts.read += taken as u64;
        taken
    }
}
