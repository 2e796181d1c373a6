//! Who may ask: tokens, and the checks that keep other sites' pages out.

use std::net::IpAddr;
use std::path::Path;
use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderValue, StatusCode, header};
use axum::middleware::Next;
use axum::response::Response;
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use super::{Api, Refusal};
use crate::formats::files::{input, lines};
use crate::live::wire::batch::source_name;
use crate::{Error, Name, Result};

/// What a request's token lets it post.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Grant {
    /// The only source that it may speak for.
    pub(super) source: Option<Name>,
}

/// The tokens of a `--token-file`: on each line one, and perhaps the source that it is bound to.
#[derive(Clone, PartialEq)]
pub(crate) struct Tokens(Vec<(String, Grant)>);

impl Tokens {
    pub(crate) fn read(path: &Path) -> Result<Self> {
        let help = "write one token to a line, such as from `openssl rand -hex 24`, and after it any source that it is bound to";
        input::with_file(path, |file| {
            let mut tokens: Vec<(String, Grant)> = Vec::new();
            for (line, number) in lines::text(file)?.lines().map(str::trim).zip(1..) {
                if line.is_empty() || line.starts_with('#') {
                    continue;
                }
                let (token, source) = line
                    .split_once([' ', '\t'])
                    .map_or((line, None), |(token, source)| (token, Some(source_name(source))));
                if !token.bytes().all(|byte| byte.is_ascii_graphic())
                    || tokens.iter().any(|(known, _)| known == token)
                {
                    return Err(Error::invalid("the token is not plain ASCII, or is listed twice", help)
                        .at_line(number));
                }
                tokens.push((token.to_owned(), Grant { source }));
            }
            if tokens.is_empty() {
                Err(Error::invalid("the file holds no token", help))
            } else {
                Ok(Self(tokens))
            }
        })
    }

    /// The token that a sender presents.
    pub(crate) fn first(&self) -> Option<&str> {
        self.0.first().map(|(token, _)| token.as_str())
    }

    /// Compares hashes, all of them, so that the time taken tells nothing of any token.
    fn grant(&self, presented: &str) -> Option<Grant> {
        let presented = Sha256::digest(presented);
        let matching =
            self.0.iter().filter(|(token, _)| Sha256::digest(token)[..].ct_eq(&presented[..]).into());
        matching.fold(None, |_, (_, grant)| Some(grant.clone()))
    }
}

fn text(request: &Request, name: impl header::AsHeaderName) -> Option<&str> {
    request.headers().get(name).map(|value| value.to_str().unwrap_or("?"))
}

pub(super) async fn authorise(
    State(api): State<Arc<Api>>,
    mut request: Request,
    next: Next,
) -> Result<Response, Refusal> {
    let presented = text(&request, header::AUTHORIZATION).and_then(|value| value.split_once(' '));
    let grant = match (&*api.tokens.borrow(), presented) {
        (None, _) => Some(Grant::default()),
        (Some(tokens), Some((scheme, token))) if scheme.eq_ignore_ascii_case("bearer") => {
            tokens.grant(token.trim())
        }
        (Some(_), _) => None,
    };
    let help = "send `Authorization: Bearer TOKEN`; `ptamodes send` takes --token-file";
    request.extensions_mut().insert(
        grant.ok_or_else(|| Refusal::new(StatusCode::UNAUTHORIZED, "the token is missing or wrong", help))?,
    );
    Ok(next.run(request).await)
}

pub(super) async fn same_site(
    State(api): State<Arc<Api>>,
    request: Request,
    next: Next,
) -> Result<Response, Refusal> {
    let host = text(&request, header::HOST);
    // A page can point its own domain at 127.0.0.1, and then only the Host header gives it away.
    if api.tokens.borrow().is_none() && !host.is_none_or(is_loopback) {
        let help = "use 127.0.0.1 or localhost; behind a proxy, run the server with --token-file";
        return Err(Refusal::new(
            StatusCode::FORBIDDEN,
            "without tokens the server answers only to loopback names",
            help,
        ));
    }
    let foreign = text(&request, header::ORIGIN)
        .is_some_and(|origin| origin.split_once("://").map(|(_, authority)| authority) != host)
        || text(&request, "sec-fetch-site").is_some_and(|site| !matches!(site, "same-origin" | "none"));
    if foreign && !request.method().is_safe() {
        return Err(Refusal::new(
            StatusCode::FORBIDDEN,
            "a page from another origin cannot post",
            "post with `ptamodes send` or curl",
        ));
    }
    let mut response = next.run(request).await;
    response.headers_mut().insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    response.headers_mut().insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    Ok(response)
}

fn is_loopback(host: &str) -> bool {
    host.parse::<Authority>().is_ok_and(|authority| {
        let name = authority.host().trim_matches(['[', ']']);
        name.eq_ignore_ascii_case("localhost")
            || name.parse::<IpAddr>().is_ok_and(|address| address.is_loopback())
    })
}
