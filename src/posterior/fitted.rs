//! The clock and ephemeris errors that the data imply, as functions of time.

use faer::{Mat, MatRef};

use super::model::too_extreme;
use super::{Draws, Model, Origin, Point};
use crate::coupling::{Estimate, LIGHT_SPEED_M_S};
use crate::spectral::visible_waves;
use crate::time::{DAY_S, Mjd, days_to_ns};
use crate::{Result, linalg};

/// Each is less its least-squares fit by what timing models absorb.
#[derive(Clone, Debug)]
pub(crate) struct FittedErrors {
    pub(crate) times: Vec<Mjd>,
    /// The clock in seconds, and the ephemeris along x, y and z in metres, where they are modelled.
    pub(crate) series: [Option<Vec<Estimate>>; 4],
}

impl FittedErrors {
    /// The mean and the deviation over the draws.
    pub(crate) fn of_draws(model: &Model, draws: &Draws) -> Self {
        let draws = draws.spread(2000);
        let (modes, count) = (draws[0].errors.len(), draws.len() as f64);
        let mean: Vec<_> =
            (0..modes).map(|j| draws.iter().map(|draw| draw.errors[j]).sum::<f64>() / count).collect();
        let root =
            Mat::from_fn(modes, draws.len(), |j, k| (draws[k].errors[j] - mean[j]) / (count - 1.0).sqrt());
        Self::new(model, &mean, root.as_ref())
    }

    pub(crate) fn at(model: &Model, point: &Point) -> Result<Self> {
        let absorbed = model.absorb(point, model.own_share)?;
        let variances = model.shared.variances(point);
        let (background, errors) = variances.split_at(model.shared.background_modes());
        let rest = model.shared.system(&absorbed).eliminate(background).ok_or_else(too_extreme)?.1;
        let errors = rest.eliminate(errors).ok_or_else(too_extreme)?.0;
        Ok(Self::new(model, &errors.given(&[], || 0.0), errors.root().as_ref()))
    }

    /// From the mean of the errors' modes, and a square root of their covariance.
    fn new(model: &Model, mean: &[f64], root: MatRef<f64>) -> Self {
        let (statistics, shared) = (&model.statistics, model.shared_with(0, |_| true));
        let span_days = statistics.span_s / DAY_S;
        let count = (6 * statistics.components()).max((span_days / 30.0).ceil() as usize).max(30);
        let mjd = |place: usize| statistics.start_mjd + (place as f64 + 0.5) / count as f64 * span_days;
        let times: Vec<_> = (0..count).map(|place| Mjd::from_ns(days_to_ns(mjd(place)))).collect();
        let waves = visible_waves(&times, statistics.components(), statistics.span_s);
        let mut views = shared.series(faer::concat![[linalg::column(mean), root]].as_ref()).into_iter();
        let along = (Origin::Ephemeris, LIGHT_SPEED_M_S);
        let series = [(Origin::Clock, 1.0), along, along, along].map(|(origin, unit)| {
            shared.components.iter().find(|(component, _)| component.origin == origin)?;
            let view = views.next()?;
            let values = linalg::product(view.transpose(), waves.transpose());
            let estimate =
                |at: faer::ColRef<f64>| Estimate { value: unit * at[0], error: unit * at.get(1..).norm_l2() };
            Some(values.col_iter().map(estimate).collect())
        });
        Self { times, series }
    }
}
