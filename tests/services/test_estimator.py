"""The estimator service, given odd requests."""

from lampyrid.runtime.messages.estimation import EstimateRequest
from lampyrid.runtime.messages.report import Report
from lampyrid.runtime.messages.vision import Bearing
from lampyrid.services.estimator import EstimatorService
from lampyrid.settings.localization import EstimatorSettings


def test_a_senseless_bearing_costs_its_report_and_no_more():
    report = Report(1, 1.0, (), (Bearing(1.0, 1, (0.0, 0.0, 0.0)),), None)
    request = EstimateRequest(1, 1.0, 0.0, (), (report,))
    (estimate,) = EstimatorService(EstimatorSettings()).handle(1.0, request)
    assert estimate.status == "refused"
