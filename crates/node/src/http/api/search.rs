//! Finding records by a part of their name or value.

use axum::Json;
use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use ringdns_core::{Name, RRset};
use ringdns_dns::text;
use schemars::JsonSchema;
use serde::Deserialize;

use super::error::ApiError;
use super::{Page, RecordSet, Shared, off_thread, record_set};

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(super) struct SearchQuery {
    /// Text in a name or a value, in either case. Without it, every record matches.
    q: String,
    #[serde(rename = "type")]
    rtype: Option<String>,
    /// How many names a page covers at most.
    limit: Option<usize>,
    cursor: Option<String>,
}

pub(super) async fn search(
    State(api): Shared,
    query: Result<Query<SearchQuery>, QueryRejection>,
) -> Result<Json<Page<RecordSet>>, ApiError> {
    let Query(query) = query?;
    off_thread(move || {
        let rtype = query.rtype.as_deref().map(text::parse_type).transpose()?;
        let wanted = query.q.trim().to_ascii_lowercase();
        let has_it = |text: String| text.to_ascii_lowercase().contains(&wanted);
        let matches = |name: &Name, rrset: &RRset| {
            let mut rdatas = rrset.rdatas.iter();
            rtype.is_none_or(|rtype| rtype == rrset.rtype)
                && (wanted.is_empty()
                    || has_it(name.to_string())
                    || rdatas.any(|rdata| has_it(text::format_rdata(rrset.rtype, rdata))))
        };
        let replica = api.node.view().replica.clone();
        let gather = || {
            let views = replica.views();
            let found = views.filter(|view| view.rrsets.iter().any(|set| matches(&view.name, set)));
            found.map(|view| view.name).collect()
        };
        let names = (api.listings).page(query.cursor.as_deref(), query.limit, gather)?;
        Ok(Json(names.flat_map(|name| {
            let rrsets = replica.view(&name).into_iter().flat_map(|view| view.rrsets);
            let found = rrsets.filter(|rrset| matches(&name, rrset));
            found.map(|set| record_set(&name, &set)).collect::<Vec<_>>()
        })))
    })
    .await
}
