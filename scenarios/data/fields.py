"""The fields of a bank file, and the headers that each may come under. The preferred header is first."""

from scenarios.data.call_reports import BANDS, ITEMS, STAND_INS
from scenarios.data.dates import DATE_FIELDS
from scenarios.data.formats.layout import Heading, Layout, with_percent

NAME_HEADERS = "name bank_name institution_name namefull bank institution company"
CERTIFICATE_HEADERS = (
    "cert fdic_cert fdic_certificate certificate certificate_number cert_number cert_id cert_no cert_num certification "
    "certificate_no certificate_id fdic_certificate_number fdic_cert_number fdic_cert_id fdic_id fdic_number rssd9050"
)
RSSD_HEADERS = "idrssd rssd rssd_id fed_rssd rssd9001"
_ROW_LABELS = "index unnamed_0 index_level_0"
_OWNERS_EQUITY = (
    "total_stockholders_equity stockholders_equity total_shareholder_equity shareholder_equity stockholder_equity "
    "total_shareholders_funds shareholders_funds owners_equity total_bank_equity_capital net_worth"
)

LOAN_MIX = ("real_estate_loans", "construction_loans", "business_loans", "consumer_loans")

# What version 0.1 read. A scenario that it saved must still find these fields under these headers alone.
_FIRST_LABELS = {
    "id": "cert fdic_cert fdic_certificate certificate certificate_number cert_number bank_id id lei",
    "name": NAME_HEADERS,
} | DATE_FIELDS
_FIRST_NUMBERS = {
    "assets": "asset assets total_assets",
    "equity": "eqtot eq equity total_equity total_equity_capital equity_capital bank_equity_capital "
    "shareholders_equity total_shareholders_equity book_equity capital",
    "bank_equity": "eq",
    "deposits": "dep deposits total_deposits customer_deposits depdom",
    "domestic_deposits": "depdom",
    "insured_deposits": "depins insured_deposits estimated_insured_deposits insured_amount",
    "uninsured_deposits": "depunins uninsured_deposits",
    "loans": "lnlsgr lnls lnlsnet loans total_loans gross_loans total_loans_gross net_loans total_loans_and_leases "
    "loans_and_leases net_loans_and_leases",
    "real_estate_loans": "lnre real_estate_loans",
    "construction_loans": "lnrecons construction_loans",
    "business_loans": "lnci business_loans commercial_and_industrial_loans c&i_loans",
    "consumer_loans": "lncon consumer_loans",
    "securities": "sc securities total_securities",
    "cash": "chbal cash",
    "risk_weighted_assets": "rwajt rwaj rwa risk_weighted_assets total_risk_weighted_assets "
    "total_risk_weighted_assets_adjusted",
    "net_income": "netinc netincq net_income",
    "insured_share": "iddepinr estins insured_share insured_share% insured% %insured %insured_estimated",
    "return_on_assets": "roa roaq roa% return_on_assets return_on_assets% return_on_assets_roa",
}
RELEASED_LAYOUT = Layout(_FIRST_LABELS | _FIRST_NUMBERS, required=("assets", "equity"), has_options=True)

# Amounts that go into the table as they are, where the file has them.
DETAILS = {
    "tier2": "rbct2 tier2 tier_2_capital",
    "core_deposits": "coredep core_deposits",
    "brokered_deposits": "bro brokered_deposits",
    "secured_borrowing": "othbfhlb secured_borrowing",
    "repos": "frepp repos",
    "reverse_repos": "frepo reverse_repos",
    "trading_assets": "trade trading_assets",
    "problem_loans": "nclnls problem_loans noncurrent_loans nonperforming_loans",
    "past_due_loans": "p3asset past_due_loans",
    "foreclosed_property": "ore foreclosed_property other_real_estate_owned",
    "loan_reserves": "lnatres loan_reserves loan_loss_reserves loan_loss_allowance",
    "commercial_property_loans": "lnrenres commercial_property_loans",
    "multifamily_loans": "lnremult multifamily_loans",
    "home_loans": "lnreres home_loans",
    "card_loans": "lncrcd card_loans",
    "large_deposits": "deplgamt large_deposits",  # in accounts above $250,000
} | {band: band for band in BANDS}
NUMBERS = (
    _FIRST_NUMBERS
    | DETAILS
    | {
        "equity": _FIRST_NUMBERS["equity"].replace("book_equity", f"book_equity {_OWNERS_EQUITY}"),
        "liabilities": "liab total_liabilities liabilities",
        "tier1": "rbct1j tier1 tier_1_capital rbct1 total_tier_1_capital tier_one_capital tier_1_core_capital",
        "leverage_ratio": with_percent(
            "rbc1aaj tier_1_leverage_ratio tier_1_leverage core_capital_leverage_ratio leverage_core_capital_ratio "
            "leverage_ratio rbct1jr rcfa7204 rcoa7204 rcfd7204 rcon7204 bhca7204 bhck7204"
        ),
        "tier1_ratio": with_percent(
            "rbc1rwaj idt1rwajr tier_1_ratio tier_1_capital_ratio tier_1_risk_based_capital_ratio "
            "tier_1_risk_based_ratio rcfa7206 rcoa7206 rcfd7206 rcon7206 bhca7206 bhck7206"
        ),
        "average_assets": "avassetj",
        "total_capital_ratio": "rbcrwaj total_capital_ratio total_capital_ratio%",
        "domestic_deposits": "depdom domestic_deposits",
        "foreign_deposits": "depfor foreign_deposits",
        "reported_uninsured": "depuna",
        "provisions": "elnatr provisions",
        "large_accounts": "deplgb large_accounts",
        "uses_leverage_ratio": "cblrind uses_leverage_ratio",
        "securities_cost": "securities_cost",
        "securities_value": "securities_value",
        "held_cost": "scha",
        "held_value": "schf",
        "for_sale_cost": "scaa",
        "for_sale_value": "scaf",
    }
)
_LABELS = _FIRST_LABELS | {
    "id": f"{CERTIFICATE_HEADERS} bank_id id lei",
    "rssd": RSSD_HEADERS,
    "label": f"node_id node bank_code bank_number bank_no bank_index institution_id lei_code {_ROW_LABELS}",
    "name": f"{NAME_HEADERS} financial_institution_name rssd9017 company_name entity_name legal_name firm_name firm",
    "date": f"{DATE_FIELDS['date']} reporting_period_end_date rssd9999 rcon9999 datadate call_date",
    "quarter": "quarter qtr quarter_number year_quarter year_qtr yq dateq qdate",
    "year": f"{DATE_FIELDS['year']} yr fyear",
    "bank_class": "bkclass",
    "holding_company": "rssdhcr rssd9348 holding_company holding_company_id",
    "holding_company_name": "namehcr holding_company_name",
}
LAYOUT = Layout(
    _LABELS | NUMBERS,
    required=("assets", "equity"),
    shape="The table needs one row for each bank, and one column for each figure.",
    has_options=True,
    items=ITEMS,
    stand_ins=STAND_INS | {"equity": ["liabilities", *STAND_INS["equity"]]},
)

# What to ask the FDIC's API for.
FDIC_FIELDS = (
    *("CERT", "NAME", "REPDTE", "BKCLASS", "ASSET", "EQTOT", "EQ", "RBCT1J", "RWAJT", "RBCRWAJ", "NETINC", "ELNATR"),
    *("DEP", "DEPDOM", "DEPINS", "ESTINS", "DEPUNA", "DEPUNINS", "LNLSGR", "LNRE", "LNRECONS", "LNCI", "LNCON"),
    *("CHBAL", "SC", "SCHA", "SCHF", "SCAA", "SCAF", "DEPLGB", "CBLRIND", "RSSDHCR", "NAMEHCR"),
    *(headers.split()[0].upper() for headers in DETAILS.values()),
)


def id_kind(header: str) -> str | None:
    """What a column of ids holds, if its header tells."""
    kinds = {"FDIC certificates": CERTIFICATE_HEADERS, "RSSD ids": RSSD_HEADERS, "row labels": _ROW_LABELS}
    key = Heading.of(header).key
    return next((kind for kind, headers in kinds.items() if key in headers.replace("_", "").split()), None)
