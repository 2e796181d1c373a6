//! `ptamodes serve`.

mod analysis;

use std::net::{SocketAddr, ToSocketAddrs};
use std::path::PathBuf;
use std::time::Duration;

use self::analysis::AnalysisArgs;
use super::args::{ModelArgs, ReadArgs, SettingsArgs, duration, refuse_idle};
use crate::live::{self, NatsOptions, Server, Thresholds};
use crate::pipeline::{Files, Inputs, Models};
use crate::store::setup::Setup;
use crate::{Error, Result};

/// Run the processor on live events, durably, with a dashboard
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  ptamodes serve --demo
  ptamodes serve --store array.db --pulsars psrcat.db --noise noise.json --posterior
  ptamodes serve --store array.db --listen 0.0.0.0:8750 --token-file tokens --nats nats://broker:4222

SIGHUP reloads --token-file, --noise and --pulsars.")]
pub(super) struct Args {
    /// The SQLite file that holds the log and the records
    #[arg(long, value_name = "FILE", required_unless_present = "demo")]
    store: Option<PathBuf>,
    /// Where to listen; any address but loopback needs --token-file
    #[arg(long, default_value = "127.0.0.1:8750", value_name = "ADDRESS", value_parser = address)]
    listen: SocketAddr,
    /// Tokens, one to a line, each perhaps followed by the source that it is bound to
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// How long a source may be silent before it stops holding epochs open, such as 90s, 12h or 14d
    #[arg(long, default_value = "14d", value_name = "DURATION", value_parser = duration)]
    idle_after: Duration,
    /// Recompute the records from the log, under the settings given now
    #[arg(long)]
    rebuild: bool,
    /// Also read events from JetStream, and publish records there; several URLs are split by commas
    #[arg(long, value_name = "URL", env = "PTAMODES_NATS_URL", hide_env_values = true)]
    nats: Option<String>,
    /// Feed the server a simulated array, in a temporary store unless a new one is named
    #[arg(long, conflicts_with = "nats")]
    demo: bool,
    #[command(flatten)]
    models: ModelArgs,
    #[command(flatten)]
    settings: SettingsArgs,
    #[command(flatten)]
    reading: ReadArgs,
    #[command(flatten)]
    analysis: AnalysisArgs,
    #[command(flatten)]
    thresholds: Thresholds,
    #[command(flatten)]
    jetstream: NatsOptions,
}

fn address(text: &str) -> Result<SocketAddr, &'static str> {
    text.to_socket_addrs().ok().and_then(|addresses| addresses.min()).ok_or("write it as 127.0.0.1:8750")
}

pub(super) fn run(args: Args) -> Result<()> {
    refuse_idle(args.jetstream.flags().into_iter().filter(|_| args.nats.is_none()), "without --nats")?;
    let config = args.settings.config()?;
    let inputs = args.models.inputs(&[], &args.reading, &config);
    if inputs.reading.skip_bad {
        return Err(Error::invalid(
            "the server takes all of a batch or none",
            "give --skip-bad to `ptamodes send`",
        ));
    }
    if !inputs.datasets.is_empty() {
        let help =
            "send each array's TOAs under its own --source, and give the server all their noise with --noise";
        return Err(Error::invalid("a server has no data sets", help));
    }
    let (reading, analysis) =
        (inputs.reading.clone(), args.analysis.plan(&config.settings, &inputs, args.demo)?);
    let load = move |inputs: &Inputs| -> Result<Setup> {
        let models = Models::load(inputs, &Files::default())?;
        models.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        Ok(Setup::new(config.settings.clone(), models.catalogue, models.noise))
    };
    let scratch;
    let store = match args.store {
        Some(store) if args.demo && store.exists() => {
            let error = Error::invalid(
                "--demo would put simulated events in this store",
                "leave out --store, or name a new one",
            );
            return Err(error.in_file(store.display()));
        }
        Some(store) => store,
        None => {
            scratch = tempfile::tempdir()?;
            scratch.path().join("demo.db")
        }
    };
    live::serve(Server {
        store,
        setup: load(&inputs)?,
        reload: Box::new(move || load(&inputs).map_err(|first| faults(&inputs, first))),
        analysis,
        rebuild: args.rebuild,
        listen: args.listen,
        token_file: args.token_file,
        reading,
        idle_after: args.idle_after,
        thresholds: args.thresholds,
        nats: args.nats.map(|url| (url, args.jetstream)),
        demo: args.demo,
        dashboard: crate::report::dashboard(),
    })
}

/// The fault of each file of noise or positions by itself; or the `first`, if they are only wrong together.
fn faults(inputs: &Inputs, first: Error) -> Vec<Error> {
    let noise = inputs.noise.iter().map(|path| Inputs { noise: vec![path.clone()], ..Inputs::default() });
    let pulsars =
        inputs.pulsars.iter().map(|path| Inputs { pulsars: vec![path.clone()], ..Inputs::default() });
    let each: Vec<_> =
        noise.chain(pulsars).filter_map(|one| Models::load(&one, &Files::default()).err()).collect();
    if each.is_empty() { vec![first] } else { each }
}
